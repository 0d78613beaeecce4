"""Meshes and their fields, through meshio."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.io.files import reading

if TYPE_CHECKING:
    import meshio

FORMATS = {".vtu": "vtu", ".vtk": "vtk42", ".xdmf": "xdmf", ".msh": "gmsh22"}  # that are written, by meshio's names
VTK_TITLE_BYTES = 255  # the most that a legacy VTK file allows in its second line

GMSH_TAG_SECTIONS = re.compile(rb"\$(Entities|PhysicalNames)\b.*?\$End\1\s*", re.DOTALL)

NOT_IN_COMMENTS = re.compile(r"-{2,}|[^ -~]|[<>&$]")  # what is not ASCII, or could end a comment in XML or in Gmsh
NOT_IN_NAMES = {  # of fields
    "vtu": r"[\x00-\x1f]",
    "xdmf": r"[\x00-\x1f]",
    "vtk42": r"[\s%\x00-\x1f]",
    "gmsh22": r'["\\\x00-\x1f]',
}


def read_mesh(path: Path) -> meshio.Mesh:
    """Read the mesh in a file, with the first of the readers for its suffix that succeeds."""
    suffix = path.suffix.lower()
    if suffix == ".inp":
        from femkde.io.abaqus import read_abaqus  # which other formats need not load

        return read_abaqus(path)
    failures = []
    for reader in _readers_for(suffix):
        try:
            with reading(path, "a mesh"):
                return reader(str(path))
        except InputError as error:
            failures.append(error)
    if failures:
        raise failures[0]
    raise InputError(
        f"Cannot read {path}: unknown suffix {path.suffix!r}. Give an outline (.geojson, .wkt, .shp, .gpkg, .csv) "
        "or a mesh (.msh, .vtu, .vtk, .vtp, .xdmf, .stl, .ply, .obj, or another that meshio reads)."
    )


def _readers_for(suffix: str) -> list[Callable[[str], meshio.Mesh]]:
    """Return the reader of each format with that suffix. `meshio.read` is not used, as it exits on a bad file."""
    import meshio

    from femkde.io import ply, surfaces, vtk_meshes  # which load meshio too

    own_readers = {
        ".obj": surfaces.read_obj,
        ".off": surfaces.read_off,
        ".ply": ply.read_ply,
        ".stl": surfaces.read_stl,
        ".vtk": vtk_meshes.read_legacy_vtk,
        ".vtp": vtk_meshes.read_vtp,
        ".vtu": vtk_meshes.read_vtu,
    }
    if suffix in own_readers:
        return [own_readers[suffix]]
    readers: list[Callable[[str], meshio.Mesh]] = []
    file_types = meshio.extension_to_filetypes.get(suffix, [])
    for file_type in reversed(file_types):  # so that for .msh, Gmsh goes before ANSYS
        module = file_type.partition("-")[0]
        if module == "gmsh":
            readers.append(_read_gmsh)
        elif hasattr(meshio, module):
            readers.append(getattr(meshio, module).read)
    return readers


def _read_gmsh(path: str) -> meshio.Mesh:
    """Read a Gmsh file without its tags. meshio rejects a file in which only some entities have them."""
    import meshio

    from femkde.io.surfaces import read_bytes

    untagged = GMSH_TAG_SECTIONS.sub(b"", Path(path).read_bytes())
    try:
        return read_bytes(meshio.gmsh.read, untagged)
    except (KeyError, meshio.ReadError) as error:
        if not untagged.lstrip().startswith(b"$MeshFormat"):  # it may be ANSYS's, which has the same suffix
            raise
        raise InputError(
            f"Cannot read {path}: it is damaged, or has something of Gmsh's that femkde does not read, such as format "
            "4.0, parametric nodes or incomplete elements of a high order. Save it as format 4.1 or 2.2, of order 1."
        ) from error


def write_mesh(path: Path, nodes: Array, cells: Array, fields: Mapping[str, Array], note: str) -> None:
    """Write nodes (n, 2 or 3), triangles (m, 3) or lines (m, 2), and nodal `fields` (n,), with a `note` on those."""
    import meshio

    file_format = FORMATS[path.suffix.lower()]
    points = nodes if nodes.shape[1] == 3 else np.column_stack([nodes, np.zeros(len(nodes))])
    point_data = dict(zip(_field_names(fields, file_format), fields.values(), strict=True))
    cell_data = {}
    if file_format == "gmsh22":  # which gives every element these two tags
        tags = np.ones(len(cells), np.int32)
        cell_data = {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    mesh = meshio.Mesh(points, [("triangle" if cells.shape[1] == 3 else "line", cells)], point_data, cell_data)
    if file_format == "vtk42":
        meshio.vtk.write(path, mesh, fmt_version="4.2")
    elif file_format == "xdmf":
        meshio.write(path, mesh, file_format, data_format="XML")  # inline, so that it is one file
    else:
        meshio.write(path, mesh, file_format, binary=True)  # ASCII Gmsh is corrupt under NumPy 2
    _add_note(path, file_format, note)


def _add_note(path: Path, file_format: str, note: str) -> None:
    """Put a note into a finished file: as the title of legacy VTK, or else as a comment at the end."""
    text = NOT_IN_COMMENTS.sub(" ", note.replace("²", "2")).encode()
    if file_format == "vtk42":
        version, _title, rest = path.read_bytes().split(b"\n", 2)
        path.write_bytes(b"\n".join([version, text[:VTK_TITLE_BYTES], rest]))
        return
    comment = b"$Comments\n%s\n$EndComments\n" if file_format == "gmsh22" else b"\n<!-- %s -->\n"
    with path.open("ab") as file:
        file.write(comment % text)


def write_collection(path: Path, files: Mapping[str, float]) -> None:
    """Write a ParaView collection of the files beside it. `files` gives the time of each, by its name."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for name, time in files.items():
        ElementTree.SubElement(collection, "DataSet", timestep=repr(float(time)), file=name)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _field_names(names: Iterable[str], file_format: str) -> list[str]:
    """Return the names as the format can hold them, still distinct."""
    safe_names: list[str] = []
    for name in names:
        safe_name = re.sub(NOT_IN_NAMES[file_format], "_", name)
        while safe_name in safe_names:
            safe_name += "_"
        safe_names.append(safe_name)
    if file_format == "vtu":  # meshio writes its XML without escaping
        return [escape(name).encode("ascii", "xmlcharrefreplace").decode() for name in safe_names]
    return safe_names
