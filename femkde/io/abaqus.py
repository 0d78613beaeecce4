"""Abaqus input files: the surface elements of all parts, where their instances put them."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from femkde.base.arrays import Array
from femkde.errors import InputError, counted, warn
from femkde.geometry.mesh import components
from femkde.io.files import reading
from femkde.io.keywords import Keyword, Line, read_keywords

if TYPE_CHECKING:
    import meshio

# A type's name is its family, its number of nodes, and letters for options that leave its shape alone.
SURFACE = re.compile(
    r"(?:CPS|CPEG?|CG?AX|C2D|DCC?2D|DCC?AX|AC2D|ACAX|EMC2D|WARP2D|S|STRI|DS|M3D|SFM3D|R3D|F3D)(?P<nodes>[34689])[A-Z]*5?"
    r"|(?:COH2D|COHAX|GKP[SE]|GKAX)(?P<corners>4)[A-Z]*"
)
LINE_OR_POINT = re.compile(
    r"(?:T[23]D|B[23]|PIPE|ELBOW|FRAME|RB?[23]D2|RAX|SAX|DSAX|MG?AX|SFMG?AX|DCC?1D|DCCAX2|AC1D|F2D|FAX|ACIN(?:2D|AX)"
    r"|GK[23]D2|GKAX2|CONN|SPRING|DASHPOT|MASS|ROTARYI|HEATCAP|D?GAP|JOINT|DCOUP|ITT|ITS|PSI|FP).*"
)
INFINITE = re.compile(r"CIN(?:PE|PS|AX).*")
SOLID = re.compile(r"(?:(?:[A-Z]*C|COH|COD|CIN|GK|Q)3D|SC\d|CSS|CCL).*")
CORNERS = {3: 3, 6: 3, 4: 4, 8: 4, 9: 4}  # by the number of nodes; the corners come first
GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")  # keywords that make or move a mesh by rule
SINGLE_PRECISION = 4 * float(np.finfo(np.float32).eps)  # of a coordinate: Abaqus/CAE holds nodes no more exactly
SEAM = 0.01  # of the shortest edge: nodes further apart than this are never taken for one
FLATTEN = "Write the input file from Abaqus/CAE, which lists every node and element."


@dataclass(frozen=True)
class Motion:
    """A rotation (3, 3) about the origin, and then a shift (3,)."""

    rotation: Array = field(default_factory=lambda: np.eye(3))
    shift: Array = field(default_factory=lambda: np.zeros(3))

    @property
    def moves(self) -> bool:
        """Whether it moves anything."""
        axes = np.eye(3)
        return not np.array_equal(self.apply(axes), axes)

    def apply(self, points: Array) -> Array:
        """Move points (n, 3)."""
        return points @ self.rotation.T + self.shift


@dataclass
class Part:
    """The keywords within a part, within an instance, or outside both."""

    name: str
    keywords: list[Keyword] = field(default_factory=list)

    @property
    def has_elements(self) -> bool:
        """Whether it defines any elements."""
        return any(keyword.name == "element" for keyword in self.keywords)


@dataclass(frozen=True)
class Model:
    """A file's keywords, sorted into its parts, its instances, and what lies `outside` both."""

    outside: Part
    parts: dict[str, Part]  # by their names in lower case
    instances: list[tuple[Keyword, Part]]  # each *Instance, with the keywords within it


@dataclass(frozen=True)
class Piece:
    """Nodes (n, 3) in their final place, and blocks of cells (m, 3 or 4) that number them from 0."""

    points: Array
    blocks: list[Array]


def read_abaqus(path: Path) -> meshio.Mesh:
    """Read a meshio mesh, with nodes (n, 3) in the order of the file. Its `info["notes"]` says what was done."""
    import meshio

    dropped: Counter[str] = Counter()  # elements, by type
    with reading(path, "an Abaqus input file"):
        placed = _placed_parts(path)
        pieces = [_piece(part, motion, dropped) for part, motion in placed]
    pieces = [piece for piece in pieces if piece.blocks]
    if not pieces:
        only = f", only elements of type {', '.join(dropped)}" if dropped else ""
        raise InputError(f"{path} has no triangles or quads{only}. Give an Abaqus file with a mesh of the surface.")
    infinite = [name for name in dropped if INFINITE.fullmatch(name)]
    if infinite:
        warn(f"Left out the infinite elements of {path} ({', '.join(infinite)}). The domain ends where they start.")
    whole = _put_together(pieces)
    notes = []
    if len(pieces) > 1:
        notes.append(f"{len(pieces)} parts or instances put together")
    if any(motion.moves for _, motion in placed):
        notes.append("parts moved to where their instances put them")
    if dropped:
        notes.append(f"elements of type {', '.join(dropped)} left out")
    cells = [("triangle" if block.shape[1] == 3 else "quad", block) for block in whole.blocks]
    return meshio.Mesh(whole.points, cells, info={"notes": tuple(notes)})


def _put_together(pieces: list[Piece]) -> Piece:
    """Return the pieces as one, with the seams between them closed."""
    blocks = []
    first_node = 0
    for piece in pieces:
        blocks += [block + first_node for block in piece.blocks]
        first_node += len(piece.points)
    points = np.vstack([piece.points for piece in pieces])
    if len(pieces) > 1:
        points = _with_seams_closed(points, blocks)
    return Piece(points, blocks)


def _read_model(path: Path) -> Model:
    """Read the keywords that bear on the mesh, and put each into the part or instance in which it stands."""
    model = Model(Part("the model"), {}, [])
    current = model.outside
    for keyword in read_keywords(path):
        name = keyword.parameters.get("name", "")
        if keyword.name == "part":
            if name.lower() in model.parts:
                raise keyword.line.error(f"defines a second part named {name!r}. Rename one of them.")
            current = Part(name)
            model.parts[name.lower()] = current
        elif keyword.name == "instance":
            current = Part(name)
            model.instances.append((keyword, current))
        elif keyword.name in ("endpart", "endinstance"):
            current = model.outside
        elif keyword.name in ("node", "element", "system", *GENERATORS):
            current.keywords.append(keyword)
    return model


def _placed_parts(path: Path) -> list[tuple[Part, Motion]]:
    """Return each part of the model with its place. Without any instances, the parts stay where they are defined."""
    model = _read_model(path)
    placed = [(model.outside, Motion())]
    if not model.instances:
        return placed + [(part, Motion()) for part in model.parts.values()]
    unused = dict(model.parts)
    for keyword, instance in model.instances:
        name = keyword.parameters.get("part", "")
        part = model.parts.get(name.lower())
        if part is None and not instance.has_elements:
            raise keyword.line.error(f"has an instance of the part {name!r}, which is not in the file. {FLATTEN}")
        unused.pop(name.lower(), None)
        inherited = [] if part is None else part.keywords
        placed.append((Part(instance.name, inherited + instance.keywords), _instance_motion(keyword)))
    names = [repr(part.name) for part in unused.values() if part.has_elements]
    if names:
        warn(
            f"Left out {counted(len(names), 'part')} of {path} with no instance in the assembly: {', '.join(names)}. "
            "Add an instance of each part that belongs to the region."
        )
    return placed


def _instance_motion(keyword: Keyword) -> Motion:
    """Read an instance's translation, and the rotation about an axis from a to b that follows it."""
    shift = np.zeros(3)
    for line in keyword.data:
        if _is_one_vector(line):
            shift = np.array(_numbers(line, 3))
            continue
        *axis, degrees = _numbers(line, 7)
        a, b = np.reshape(axis, (2, 3))
        if degrees:
            rotation = Rotation.from_rotvec(degrees * _unit(b - a, line), degrees=True).as_matrix()
            return Motion(rotation, a + rotation @ (shift - a))
    return Motion(shift=shift)


def _local_system(keyword: Keyword) -> Motion:
    """Read *System: an origin, perhaps a point on the first axis, and perhaps one on the side of the second."""
    if not keyword.data:
        return Motion()
    first = keyword.data[0]
    origin, on_axis = np.reshape(_numbers(first, 6), (2, 3))
    if _is_one_vector(first):
        return Motion(shift=origin)
    along = on_axis - origin
    if len(keyword.data) > 1:
        second = keyword.data[1]
        sideways = _numbers(second, 3) - origin
        normal = _unit(np.cross(along, sideways), second)
    else:  # the third axis is the model's own, and the first is projected on the plane across it
        normal = np.array([0.0, 0.0, 1.0])
        along[2] = 0
    along = _unit(along, first)
    across = np.cross(normal, along)
    return Motion(np.column_stack([along, across, normal]), origin)


def _piece(part: Part, motion: Motion, dropped: Counter[str]) -> Piece:
    """Build a part's mesh in its place, and count the elements that have no area in `dropped`."""
    nodes: dict[int, Array] = {}
    elements: list[tuple[Keyword, list[list[int]]]] = []
    system = Motion()
    for keyword in part.keywords:
        if keyword.name in GENERATORS:
            raise keyword.line.error(f"makes a mesh by rule with *{keyword.name.upper()}, which is not read. {FLATTEN}")
        if keyword.name == "system":
            system = _local_system(keyword)
        elif keyword.name == "node":
            labels = [_label(line) for line in keyword.data]
            nodes.update(zip(labels, system.apply(_positions(keyword)), strict=True))
        elif keyword.data:
            name = keyword.parameters.get("type", "").upper()
            if LINE_OR_POINT.fullmatch(name) or INFINITE.fullmatch(name):
                dropped[name] += len(keyword.data)
            else:
                elements.append((keyword, list(_corners(keyword, name))))
    index = {label: position for position, label in enumerate(nodes)}
    blocks = []
    for keyword, cells in elements:
        try:
            blocks.append(np.array([[index[label] for label in cell] for cell in cells]))
        except KeyError as error:
            raise keyword.line.error(
                f"starts elements that use the node {error}, which is missing. {FLATTEN}"
            ) from None
    points = np.reshape(list(nodes.values()), (-1, 3))
    return Piece(motion.apply(points), blocks)


def _positions(keyword: Keyword) -> Array:
    """Read the positions (n, 3) of *Node, which may be in cylindrical or spherical coordinates."""
    values = np.reshape([_numbers(line, 4)[1:] for line in keyword.data], (-1, 3))
    system = keyword.parameters.get("system", "R").upper()
    if system.startswith("R"):
        return values
    if system.startswith("S"):
        distance, azimuth, elevation = values.T
        radius = distance * np.cos(np.radians(elevation))
        height = distance * np.sin(np.radians(elevation))
    else:
        radius, azimuth, height = values.T
    azimuth = np.radians(azimuth)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height])


def _corners(keyword: Keyword, name: str) -> Iterator[list[int]]:
    """Yield the labels of each element's corners. An element's nodes may continue on further lines."""
    surface = SURFACE.fullmatch(name)
    if surface is None:
        what = "solid elements" if SOLID.fullmatch(name) else "elements of unknown shape"
        raise keyword.line.error(f"has {what}, of type {name!r}. Give a mesh of plane, shell or membrane elements.")
    count = int(surface["nodes"] or surface["corners"])
    labels: list[int] = []  # the element's own, and then those of its nodes
    for line in keyword.data:
        labels += _integers(line, line.text)
        if len(labels) > count + 1 and surface["nodes"]:
            raise line.error(f"does not fit elements of type {name}, which have {count} nodes. Correct it.")
        if len(labels) > count:
            yield labels[1 : 1 + CORNERS[count]]
            labels = []
    if labels:
        raise keyword.data[-1].error(f"has too few nodes for an element of type {name}. Export the file again.")


def _with_seams_closed(points: Array, blocks: list[Array]) -> Array:
    """Give the very same position to nodes that only round-off keeps apart, so that a seam is not a wall."""
    shortest_edge = math.inf
    for block in blocks:
        lengths = np.linalg.norm(points[block] - points[np.roll(block, 1, axis=1)], axis=2)
        shortest_edge = lengths[lengths > 0].min(initial=shortest_edge)
    reach = min(SINGLE_PRECISION * np.abs(points).max(), SEAM * shortest_edge)
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    cluster = components(len(points), *pairs.T)
    _, first_of_cluster = np.unique(cluster, return_index=True)
    return points[first_of_cluster[cluster]]


def _is_one_vector(line: Line) -> bool:
    """Tell whether a line has at most three numbers."""
    return len(line.text.rstrip(",").split(",")) <= 3


def _numbers(line: Line, count: int) -> list[float]:
    """Read the first numbers of a line. Those that are blank or left off are 0, and Fortran's 1.5D3 is allowed."""
    cells = line.text.lower().replace("d", "e").split(",")[:count]
    try:
        values = [float(cell) if cell.strip() else 0.0 for cell in cells]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise line.error(f"should hold numbers between commas. {FLATTEN}")
    return values + [0.0] * (count - len(values))


def _label(line: Line) -> int:
    """Read the whole number with which a line starts."""
    first_cell = line.text.partition(",")[0]
    return _integers(line, first_cell)[0]


def _integers(line: Line, text: str) -> list[int]:
    """Read the whole numbers in `text`, which is all or part of the line."""
    try:
        return [int(cell) for cell in text.rstrip(", \t").split(",")]
    except ValueError:
        raise line.error(f"should hold whole numbers between commas. {FLATTEN}") from None


def _unit(vector: Array, line: Line) -> Array:
    """Return a vector scaled to length 1. An error names the line that gave it."""
    length = np.linalg.norm(vector)
    if not length:
        raise line.error("gives an axis by points that do not fix one. Correct them.")
    return vector / length
