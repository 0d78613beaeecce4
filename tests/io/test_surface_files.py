"""Surfaces are read as other programs save them. The files are written by hand, by `struct` or by VTK."""

import struct

import meshio
import numpy as np
import pytest
from vtkmodules import vtkCommonCore, vtkCommonDataModel, vtkFiltersCore, vtkIOGeometry, vtkIOLegacy, vtkIOPLY, vtkIOXML
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy

from femkde.errors import InputError
from femkde.io.meshes import read_mesh, write_mesh
from femkde.io.readers import open_shapes

POINTS = [[0, 0, 0.5], [1, 0, 0], [1, 1, 0.25], [0, 1, 0], [2, 0.5, -1], [-1, 1, 2], [-2, 0.5, 2], [-1, 0, 2]]
FACES = [[1, 4, 2], [0, 1, 2, 3], [0, 3, 5, 6, 7]]
TRIANGLES = [[1, 4, 2], [0, 1, 2], [0, 2, 3]]
UNKNOWN_ELEMENT = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Elements\n1\n1 20 0 1 2 3 4 5 6 7 8 9\n$EndElements\n"
ONE_CELL = (  # lacks only the cell's type
    "# vtk DataFile Version 2.0\nsquare\nASCII\nDATASET UNSTRUCTURED_GRID\nPOINTS 4 float 0 0 0 1 0 0 1 1 0 0 1 0\n"
    "CELLS 1 5 4 0 1 2 3\nCELL_TYPES 1 "
)


def faces_of(mesh):
    return sorted(face for block in mesh.cells for face in block.data.tolist())


def check(path, faces=FACES):
    mesh = open_shapes(path, None, "Polygon")
    assert mesh.points.tolist() == POINTS
    assert faces_of(mesh) == sorted(faces)
    for block in mesh.cells:
        assert block.type == {3: "triangle", 4: "quad", 5: "polygon"}[block.data.shape[1]]


def saved(path, content):
    path.write_bytes(content.encode("latin-1") if isinstance(content, str) else content)
    return path


def line(*numbers):
    return " ".join(map(str, numbers)) + "\n"


def polydata(faces=FACES, strips=()):
    surface = vtkCommonDataModel.vtkPolyData()
    points = vtkCommonCore.vtkPoints()
    points.SetData(numpy_to_vtk(np.array(POINTS, np.float32), deep=True))
    surface.SetPoints(points)
    for cells, attach in ((faces, surface.SetPolys), (strips, surface.SetStrips), ([[0, 1]], surface.SetLines)):
        array = vtkCommonDataModel.vtkCellArray()
        for cell in cells:
            array.InsertNextCell(len(cell), cell)
        attach(array)
    surface.GetPointData().SetNormals(numpy_to_vtk(np.ones((len(POINTS), 3), np.float32), deep=True))
    return surface


def written(path, writer, data, **settings):
    writer.SetFileName(str(path))
    writer.SetInputData(data)
    for name, value in settings.items():
        getattr(writer, f"Set{name}")(value)
    assert writer.Write()
    return path


def as_grid(surface):
    merger = vtkFiltersCore.vtkAppendFilter()
    merger.AddInputData(surface)
    merger.Update()
    return merger.GetOutput()


def written_as_grids(folder, grid):
    yield written(folder / "b.vtu", vtkIOXML.vtkXMLUnstructuredGridWriter(), grid)
    for version in (42, 51):
        yield written(folder / "b.vtk", vtkIOLegacy.vtkUnstructuredGridWriter(), grid, FileVersion=version)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("file_type", "change"),
    [
        (1, lambda content: content),
        (1, lambda content: content.upper().replace(b"\n", b"\r\n\r\n")),
        (2, lambda content: content),
        (2, lambda content: b"solid" + content[5:] + b"\0\0"),
    ],
)
def test_stl_shares_the_vertices_that_its_triangles_repeat(tmp_path, file_type, change):
    path = written(tmp_path / "a.STL", vtkIOGeometry.vtkSTLWriter(), polydata(TRIANGLES), FileType=file_type)
    mesh = read_mesh(saved(path, change(path.read_bytes())))
    assert mesh.points.tolist() == [POINTS[node] for node in (1, 4, 2, 0, 3)]
    assert mesh.points[mesh.cells_dict["triangle"]].tolist() == np.array(POINTS)[TRIANGLES].tolist()


@pytest.mark.parametrize("faces", [FACES, FACES[::-1], TRIANGLES])
@pytest.mark.parametrize(
    ("encoding", "order"), [("ascii", ""), ("binary_little_endian", "<"), ("binary_big_endian", ">")]
)
def test_ply_may_have_any_further_properties_and_elements(tmp_path, faces, encoding, order):
    header = (
        f"ply\nformat {encoding} 1.0\ncomment Zoë\nelement vertex 8\nproperty short label\nproperty double x\n"
        f"property double y\nproperty double z\nproperty uchar red\nelement face {len(faces)}\nproperty uchar flags\n"
        "property list uchar int vertex_index\nproperty list uchar float texcoord\nelement edge 1\n"
        "property int vertex1\nproperty int vertex2\nend_header\n"
    )
    records = [("h3dB", [7, *point, 255]) for point in POINTS]
    for face in faces:
        size = len(face)
        records.append((f"BB{size}iB{2 * size}f", [1, size, *face, 2 * size, *[0.5] * 2 * size]))
    records.append(("2i", [0, 1]))
    body = [struct.pack(order + layout, *row) if order else line(*row).encode() for layout, row in records]
    check(saved(tmp_path / "a.ply", header.replace("\n", "\r\n").encode() + b"".join(body)), faces)


def test_obj_may_have_textures_colours_groups_and_negative_indices(tmp_path):
    text = "# Zoë\nmtllib a.mtl\no thing\n" + "".join(line("v", *point, 0.1, 0.2, 0.3) for point in POINTS[:5])
    text += "vt 0 0\nvt 1 0\nvn 0 0 1\ng first\nusemtl red\ns off\nf -4/1/1 -1/2/1 -3/1/1\nf 1//1 2//1 \\\n 3//1 4//1\n"
    text += "".join(line("v", *point, 1.0) for point in POINTS[5:]) + "g second\nl 1 2\nf\t1/1 4/2 6/1 7/1 -1/1 # last"
    check(saved(tmp_path / "a.obj", text.replace("\n", "\r\n")))
    check(saved(tmp_path / "a.obj", text.encode("utf-16")))


@pytest.mark.parametrize("start", ["OFF\n# note\n\n8  3 0\n", "COFF 8 3 0\n", "OFF8 3 0\n"])
def test_off_may_have_polygons_and_colours(tmp_path, start):
    vertices = [line(*point, 255, 0, 0, 255) for point in POINTS]
    faces = [line(len(face), *face, 0.5, 0.5, 0.5) for face in FACES]
    check(saved(tmp_path / "a.off", "".join([start, *vertices, *faces])))


def test_ply_and_obj_are_read_as_vtk_writes_them(tmp_path):
    check(written(tmp_path / "a.ply", vtkIOPLY.vtkPLYWriter(), polydata()))
    check(written(tmp_path / "a.obj", vtkIOGeometry.vtkOBJWriter(), polydata()))


@pytest.mark.parametrize("version", [42, 51])
@pytest.mark.parametrize("file_type", [1, 2])
def test_legacy_vtk_is_read_as_polydata_or_as_a_grid_with_normals(tmp_path, version, file_type):
    settings = {"FileVersion": version, "FileType": file_type}
    check(written(tmp_path / "a.vtk", vtkIOLegacy.vtkPolyDataWriter(), polydata(), **settings))
    check(written(tmp_path / "b.vtk", vtkIOLegacy.vtkUnstructuredGridWriter(), as_grid(polydata()), **settings))


def test_a_grid_may_have_fields_of_any_type_and_name(tmp_path):
    grid = as_grid(polydata())
    title = vtkCommonCore.vtkStringArray()
    title.InsertNextValue("A can")
    flags = {name: numpy_to_vtk(np.ones(3, np.int8), deep=True) for name in ("NumCells", "nPoints", "cells", "points")}
    for name, array in {"Title": title, **flags}.items():
        array.SetName(name)
        grid.GetFieldData().AddArray(array)
    for path in written_as_grids(tmp_path, grid):
        check(path)


def test_a_grids_faces_are_known_by_their_corners_and_a_solid_is_refused(tmp_path):
    grid = as_grid(polydata([]))
    grid.InsertNextCell(vtkCommonDataModel.VTK_PIXEL, 4, [0, 1, 3, 2])
    grid.InsertNextCell(vtkCommonDataModel.VTK_QUADRATIC_TRIANGLE, 6, [1, 4, 2, 5, 6, 7])
    grid.InsertNextCell(vtkCommonDataModel.VTK_QUADRATIC_QUAD, 8, [0, 3, 5, 7, 1, 2, 4, 6])
    for path in written_as_grids(tmp_path, grid):
        check(path, [[0, 1, 2, 3], [1, 4, 2], [0, 3, 5, 7]])
    grid.InsertNextCell(vtkCommonDataModel.VTK_VOXEL, 8, range(8))
    for path in written_as_grids(tmp_path, grid):
        with pytest.raises(InputError, match="is a solid"):
            read_mesh(path)


@pytest.mark.parametrize("version", [42, 51])
def test_a_terrain_may_be_a_structured_grid(tmp_path, version):
    grid = vtkCommonDataModel.vtkStructuredGrid()
    grid.SetDimensions(4, 2, 1)
    grid.SetPoints(polydata().GetPoints())
    path = written(tmp_path / "a.vtk", vtkIOLegacy.vtkStructuredGridWriter(), grid, FileVersion=version, FileType=2)
    check(path, [[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6]])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"DataMode": 0},
        {"DataMode": 1},
        {"DataMode": 1, "CompressorType": 0},
        {"CompressorType": 0, "HeaderType": 64},
        {"CompressorType": 3, "ByteOrder": 0},
        {"EncodeAppendedData": 0, "BlockSize": 32},
        {"EncodeAppendedData": 0, "CompressorType": 0},
    ],
)
def test_vtp_and_vtu_are_read_in_each_encoding(tmp_path, settings):
    check(written(tmp_path / "a.vtp", vtkIOXML.vtkXMLPolyDataWriter(), polydata(), **settings))
    check(written(tmp_path / "a.vtu", vtkIOXML.vtkXMLUnstructuredGridWriter(), as_grid(polydata()), **settings))


def test_the_pieces_of_a_vtp_follow_each_other(tmp_path):
    mesh = read_mesh(written(tmp_path / "a.vtp", vtkIOXML.vtkXMLPolyDataWriter(), polydata(), NumberOfPieces=2))
    assert mesh.points.tolist() == POINTS * 2
    assert faces_of(mesh) == sorted(FACES + [[node + 8 for node in face] for face in FACES])


def test_strips_become_triangles_that_face_one_way(tmp_path):
    surface = polydata([[5, 6, 7]], strips=[[3, 0, 2, 1, 4], [0, 3, 5]])
    triangles = [[5, 6, 7], [3, 0, 2], [1, 2, 0], [2, 1, 4], [0, 3, 5]]
    check(written(tmp_path / "a.vtk", vtkIOLegacy.vtkPolyDataWriter(), surface), triangles)
    check(written(tmp_path / "a.vtp", vtkIOXML.vtkXMLPolyDataWriter(), surface), triangles)
    for path in written_as_grids(tmp_path, as_grid(surface)):
        check(path, triangles)


def test_text_keeps_the_precision_that_its_file_declares(tmp_path):
    for path in (
        written(tmp_path / "a.ply", vtkIOPLY.vtkPLYWriter(), polydata(), FileType=1),
        written(tmp_path / "a.vtk", vtkIOLegacy.vtkPolyDataWriter(), polydata(), FileType=1),
        written(tmp_path / "a.vtp", vtkIOXML.vtkXMLPolyDataWriter(), polydata(), DataMode=0),
    ):
        assert read_mesh(path).points.dtype == np.float32


@pytest.mark.parametrize("version", ["4.2", "5.1"])
@pytest.mark.parametrize("number_type", ["u1", "i2", "u2", "i8"])
def test_legacy_vtk_may_have_whole_numbers_for_its_points(tmp_path, version, number_type):
    points = np.array([[0, 0, 0], [100, 0, 0], [0, 7, 1]], number_type)
    meshio.vtk.write(tmp_path / "a.vtk", meshio.Mesh(points, [("triangle", [[0, 1, 2]])]), fmt_version=version)
    assert read_mesh(tmp_path / "a.vtk").points.tolist() == points.tolist()


def test_ply_may_have_spare_rows_at_its_end(tmp_path):
    path = written(tmp_path / "a.ply", vtkIOPLY.vtkPLYWriter(), polydata(), FileType=1)
    check(saved(path, path.read_bytes() + b"0 1\n"))


def test_gmsh_keeps_its_heights(tmp_path):
    meshio.write(tmp_path / "a.msh", meshio.Mesh(np.array(POINTS), [("triangle", TRIANGLES)]), "gmsh")
    check(tmp_path / "a.msh", TRIANGLES)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("cloud.obj", "v 0 0 0\nv 1 0 0\nv 0 1 1\n", "has no faces"),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 1\nf 1 2 4\n", "not among its 3 vertices"),
        ("a.off", "OFF\n3 1 0\n0 0 0\n", "ends before"),
        ("a.ply", "ply\nformat ascii 1.0\nelement vertex 2\nproperty float x\nend_header\n1\n", "ends before"),
        ("a.ply", "ply\nformat ascii 1.0\nelement vertex 1\nproperty float x\nend_header\n1 2\n", "more numbers"),
        ("a.stl", bytes(80) + struct.pack("<I", 2) + bytes(50), "ends before"),
        ("a.stl", "solid\nvertex 0 0 0\nvertex 1 0 0\nvertex 0 1 0\n", "ends before"),
        ("a.vtp", '<VTKFile compressor="vtkLZ4DataCompressor"/>', "Save it with ZLib"),
        ("a.vtk", ONE_CELL + "5", "type 5 does not have 3 nodes"),
        ("a.vtk", ONE_CELL + "36", "type 36, which femkde does not read"),
        ("a.msh", UNKNOWN_ELEMENT, "Save it as format 4.1 or 2.2"),
        ("a.glb", "glTF", r"\.stl, \.ply, \.obj"),
    ],
)
def test_a_file_that_holds_no_whole_surface_is_refused(tmp_path, name, content, message):
    with pytest.raises(InputError, match=message):
        read_mesh(saved(tmp_path / name, content))


def test_nodes_are_written_with_their_heights(tmp_path):
    write_mesh(tmp_path / "a.vtu", np.array(POINTS), np.array(TRIANGLES), {"density": np.ones(8)}, "a surface")
    reader = vtkIOXML.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "a.vtu"))
    reader.Update()
    assert vtk_to_numpy(reader.GetOutput().GetPoints().GetData()).tolist() == POINTS
