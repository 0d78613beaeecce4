"""Abaqus input files: parts, instances, element types and included files."""

import meshio
import numpy as np
import pytest
import shapely

from femkde import Domain, FemkdeWarning, InputError
from femkde.io.meshes import read_mesh

# A rectangle of 2 by 1: its corners, the middles of its sides, and its centre.
NODES = "*Node\n1, 0, 0\n2, 2., 0\n3, 2, 1\n4, , 1\n5, 1, 0\n6, 2, .5\n7, 1, 1\n8, 0, .5\n9, 1, .5\n"
MESH = NODES + "*Element, type=CPS4R\n1, 1, 2, 3, 4\n"
PART = f"*Part, name=Plate\n{MESH}*End Part\n"
CELLS = {
    3: "1, 1, 2, 3\n2, 1, 3, 4",
    4: "1, 1, 2, 3, 4",
    6: "1, 1, 2, 3, 5, 6, 9\n2, 1, 3, 4, 9, 7, 8",
    8: "1, 1, 2, 3, 4,\n5, 6, 7, 8",
    9: "1, 1, 2, 3, 4, 5, 6, 7, 8, 9,",
}
TYPES = {
    3: "CPS3 CPE3H CPEG3T CAX3 CGAX3 DC2D3 DCAX3 AC2D3 S3 S3R S3RS STRI3 M3D3 R3D3 DS3 SFM3D3",
    4: "CPS4 CPS4I CPE4RH CPEG4R CAX4RT DC2D4E DCC2D4D DCAX4 AC2D4R ACAX4 S4 S4R5 S4RSW M3D4R R3D4 COH2D4",
    6: "CPS6 CPS6M CPE6MH CAX6 DC2D6 STRI65 M3D6",
    8: "CPS8R CPE8RH CPEG8 CAX8RP DCAX8 AC2D8 S8R S8R5 M3D8R",
    9: "S9R5 M3D9R",
}
RECTANGLE = shapely.box(0, 0, 2, 1)


@pytest.fixture
def inp(tmp_path):
    def write(text, name="a.inp"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def assembly(*instances, rest=""):
    inner = "".join(f"*Instance, name=i{k}, part=PLATE\n{data}\n*End Instance\n" for k, data in enumerate(instances))
    return f"*Assembly, name=All\n{inner}{rest}*End Assembly\n"


def covers(path, *shapes):
    return Domain.read(path).shape.symmetric_difference(shapely.union_all(shapes)).area < 1e-9


@pytest.mark.parametrize("count", TYPES)
def test_every_planar_type_is_read(inp, count):
    for name in TYPES[count].split():
        assert covers(inp(f"{NODES}*Element, type={name}\n{CELLS[count]}\n"), RECTANGLE), name


def test_instances_are_shifted_and_then_turned(inp):
    reference_point = "*Node\n1, 50., 50., 7.\n*Element, type=MASS\n1, i0.1\n"
    path = inp(PART + assembly("", "10., 0., 0.", "5., 0., 0.\n5., 1., 0., 5., 1., 1., 90.", rest=reference_point))
    assert covers(path, RECTANGLE, shapely.box(10, 0, 12, 1), shapely.box(5, 1, 6, 3))
    assert read_mesh(path).info["notes"][0] == "3 parts or instances put together"


def test_heights_are_kept(inp):
    mesh = read_mesh(inp(PART + assembly("0, 0, 3\n0, 0, 3, 1, 0, 3, 90")))
    np.testing.assert_allclose(
        mesh.points[mesh.cells[0].data[0]], [(0, 0, 3), (2, 0, 3), (2, 0, 4), (0, 0, 4)], atol=1e-12
    )


def test_an_instance_may_hold_the_mesh(inp):
    assert covers(inp("*Part, name=Plate\n*End Part\n" + assembly(f"1, 2\n{MESH}")), shapely.box(1, 2, 3, 3))


def test_parts_with_no_instance_count_only_if_there_is_no_assembly(inp):
    other = "*Part, name=Other\n*System\n5, 0, 0, 5, 1, 0\n" + MESH + "*End Part\n"
    assert covers(inp(PART + other), RECTANGLE, shapely.box(4, 0, 5, 2))
    with pytest.warns(FemkdeWarning, match="no instance in the assembly: 'Other'"):
        assert covers(inp(PART + other.replace("CPS4R", "C3D4") + assembly("")), RECTANGLE)


def test_round_off_leaves_no_wall_between_instances(inp):
    assert Domain.read(inp(PART + assembly("", "2.0000002, 0, 0"))).shape.geom_type == "Polygon"


def test_spelling_comments_and_other_keywords_do_not_matter(inp):
    text = (
        '*HEADING\r\n a title, 1\r\n* part , NAME = "a, b"\r\n*NODE,\r\n nset=all\r\n1, 0, 0\r\n** 9, 9, 9\r\n\r\n'
        "20,2.D0,0.,\r\n3,\t2,1e0\r\n*element,\r\n elset=e,\r\n TYPE=cpe3,\r\n7, 1, 20,\r\n** note\r\n3\r\n"
        "*Element, type=T2D2\r\n8, 1, 20\r\n*ENDPART\r\n*Step\r\n*Node Output\r\nU,\r\n*Element Output\r\nS,\r\n"
    )
    assert covers(inp(text, "a.INP"), shapely.Polygon([(0, 0), (2, 0), (2, 1)]))


def test_nodes_may_be_cylindrical(inp):
    path = inp("*Node, system=C\n1, 0, 0\n2, 2, 0\n3, 1, 90\n*Element, type=S3\n1, 1, 2, 3\n")
    assert covers(path, shapely.Polygon([(0, 0), (2, 0), (0, 1)]))


def test_included_files_are_read_in_their_place(inp):
    inp(NODES.removeprefix("*Node\n"), "mesh/Nodes.txt")
    inp("1, 1, 2, 3, 4", "cells.txt")
    inp("*Node\n*INCLUDE, INPUT=Nodes.txt\n*Element, type=S4, input=cells.txt", "mesh/part.inp")
    path = inp("*Part, name=Plate\n*Include, input=mesh\\part.inp\n*End Part\n" + assembly("1, 0, 0"))
    assert covers(path, shapely.box(1, 0, 3, 1))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MESH + "*Element, type=C3D8R\n2, 1, 2, 3, 4, 5, 6, 7, 8", "solid elements, of type 'C3D8R'"),
        (MESH + "*Element, type=SC8R\n2, 1, 2, 3, 4, 5, 6, 7, 8", "solid elements, of type 'SC8R'"),
        (MESH + "*Element, type=U1\n2, 1, 2, 3", "unknown shape, of type 'U1'"),
        (NODES + "*Element, type=B21\n1, 1, 2", "only elements of type B21"),
        (MESH + "2, 1, 2, 3, 44", "node 44"),
        (MESH + "2, 1, 2", "line 13 has too few nodes"),
        (MESH + "*Elgen\n1, 5", r"\*ELGEN"),
        (MESH.replace("2.,", "<width>,"), "line 3 should hold numbers"),
        (assembly(""), "part 'PLATE', which is not in the file"),
        ("*Include, input=none.inp", "'none.inp', which is not there"),
        ("*Include, input=a.inp", "includes itself"),
    ],
)
def test_what_cannot_be_read_is_named(inp, text, cause):
    with pytest.raises(InputError, match=cause):
        Domain.read(inp(text))


def test_files_that_multiply_are_refused(inp):
    for level in range(4):
        inp(f"*Include, input={level + 1}.inp\n" * 10, f"{level}.inp")
    with pytest.raises(InputError, match="limit of 1,000 files"):
        Domain.read(inp("** end", "4.inp").with_name("0.inp"))


def test_a_file_that_meshio_wrote_keeps_its_nodes(tmp_path):
    points = np.array([(2, 1, 0), (0, 0, 0), (2, 0, 0), (0, 1, 0), (3, 0, 0)], float)
    meshio.write(tmp_path / "a.inp", meshio.Mesh(points, [("quad", [(1, 2, 0, 3)]), ("triangle", [(2, 4, 0)])]))
    np.testing.assert_array_equal(read_mesh(tmp_path / "a.inp").points, points)
    assert Domain.read(tmp_path / "a.inp").area == 2.5
