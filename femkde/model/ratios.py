"""What rates, risks and means share: their folds, their mesh and widths, and their fitted form."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array, Field
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.fem.assembly import Space, plane_space
from femkde.geometry.crs import describe_bandwidth, format_length
from femkde.geometry.mesh import Mesh
from femkde.geometry.meshing import DETAILED, FINEST
from femkde.geometry.metric import ROUND
from femkde.geometry.sizing import Sizing
from femkde.model.corrections import Rule, Step, Trend, correct, halving, repeat
from femkde.model.fit import Fit
from femkde.model.grading import ABOVE_FINEST, ROUGH_DISTANCE, SEARCH
from femkde.model.heat import users_mesh
from femkde.model.settings import Settings
from femkde.points.survey import hash_rows
from femkde.problem.posing import Problem
from femkde.tables.source import Rows, Source

AnyRule = TypeVar("AnyRule", bound=Rule)

RULE = "auto: corrections to the overall value, from wide kernels to narrow ones"

FOLDS = {600: 12, 2_000: 8, 10_000: 5, math.inf: 3}  # by the most places: few need many folds to be judged fairly
SAME_PLACE = 2.0**-24  # of the domain's extent: nearer points mostly share a fold
OFF_THE_GRID = 0.3719  # of that step, so that round coordinates do not lie where round-off would decide

WIDEST = 1 / 2  # of the domain's breadth
EDGE_PER_SPACING = 0.6  # of the distance that holds the neighbours, which the trials found enough
FEW_NEIGHBOURS = 4, 8, 150  # small sets count from 4 to 8 neighbours, one for every 150 places
PLACES_PER_NEIGHBOUR = 30  # large ones count places^(2/3) over this, which keeps their meshes affordable
ROOT_PER_NEIGHBOUR_ON_LINES = 30  # on a network they count the root of the places over this
MANY_PLACES = 4_000  # from which a coarser mesh is tried first
FIRST_CROWD = 4  # of that first try: many places seldom have detail as fine as they could show
MOST_ANCHORS = 8_000  # places that stand for all in telling how crowded the ground is
DENSEST = 0.03  # of the places, which may lie in spots that the finest edge does not resolve


class Fineness(NamedTuple):
    """How fine the mesh of a ratio is."""

    edges_across: int  # at least, over the domain's breadth
    crowd: float  # a factor on the number of neighbours that set an edge
    detailed: int  # outlines with more vertices are simplified
    anchors: int = MOST_ANCHORS
    densest: float = DENSEST


FOR_A_MAP = Fineness(edges_across=40, crowd=1, detailed=DETAILED)
FOR_A_SCAN = Fineness(edges_across=20, crowd=3, detailed=SEARCH.detailed)  # which solves for hundreds of loads


class Ladder(NamedTuple):
    """A mesh, and the widths of the kernels that are tried on it, from the widest down."""

    mesh: Mesh
    widths: list[float]

    @property
    def space(self) -> Space:
        """The elements of the mesh."""
        return plane_space(self.mesh, ROUND)


@dataclass(frozen=True)
class RatioFit:
    """A ratio's `values` (n,) on a mesh. Either `steps` of correction made them, or the `heat` of a given bandwidth."""

    mesh: Mesh
    values: Array
    steps: tuple[Step, ...] = ()
    heat: Fit | None = None

    @property
    def rule(self) -> str:
        """How the smoothing was chosen, in words."""
        return RULE if self.heat is None else self.heat.rule

    @property
    def widths(self) -> list[float]:
        """The widths at which the ratio was corrected."""
        return [taken.scale for taken in self.steps if not isinstance(taken.scale, Trend)]

    @property
    def has_trend(self) -> bool:
        """Whether the ratio was tilted by a trend."""
        return any(isinstance(taken.scale, Trend) for taken in self.steps)

    @property
    def narrowest(self) -> float:
        """The width of the finest detail, which a raster must resolve."""
        if self.heat is not None:
            return float(self.heat.kernel_on_mesh.widths.min())
        return min(self.widths, default=math.inf)

    def described(self, metres: float | None) -> str:
        """Return the smoothing in a few words, for a caption."""
        if self.heat is not None:
            return describe_bandwidth(self.heat.kernel.widths, metres)
        if self.widths:
            return f"detail down to {format_length(self.narrowest, metres)}"
        return "only a trend shows" if self.has_trend else "no broad pattern"


@dataclass(frozen=True)
class Dealer:
    """Deals points of the plane to folds by where they are, so that the copies of a place stay together.

    The deal does not depend on the order of the rows, or on the origin and the unit of the coordinates.
    """

    n_folds: int
    corner: Array
    cell: float
    clumps: KDTree | None  # the places, if the points are near copies of them

    @classmethod
    def of(cls, problem: Problem) -> Dealer:
        """Return the dealer for a problem's points."""
        domain, data = problem.domain, problem.data
        n_folds = next(count for most, count in FOLDS.items() if data.n_places <= most)
        clumps = KDTree(data.sample.xy) if data.n_merged else None
        return cls(n_folds, domain.box[0], SAME_PLACE * domain.extent, clumps)

    def places(self, xy: Array) -> Array:
        """Return the place (k, 2) of each point (k, 2), which is the point itself unless it is a near copy."""
        return xy if self.clumps is None else self.clumps.data[self.clumps.query(xy)[1]]

    def keys(self, xy: Array, deal: int = 0) -> Array:
        """Return 64 random bits (k,) for the place of each point (k, 2). Each `deal` gives other bits."""
        cells = np.floor((self.places(xy) - self.corner) / self.cell + OFF_THE_GRID)
        key = hash_rows(np.column_stack([cells, np.full(len(cells), float(deal))]))
        return key ^ (key >> np.uint64(32))  # the low bits of a product are not well mixed

    def folds(self, xy: Array) -> Array:
        """Return the fold (k,) of each point (k, 2)."""
        return (self.keys(xy) % np.uint64(self.n_folds)).astype(np.intp)

    def dealt(self, rows: Rows) -> Rows:
        """Return the rows with their folds as their groups."""
        return replace(rows, group=self.folds(rows.xy))


def loads_by_fold(mesh: Mesh, dealt: Source, n_folds: int) -> Array:
    """Return the weight (n, folds) at each node, of rows in the plane whose groups are their folds."""
    _ = mesh.locator  # built once here, not by each thread
    return dealt.reduce(partial(_loads_of_chunk, mesh, n_folds))


def _loads_of_chunk(mesh: Mesh, n_folds: int, rows: Rows) -> Array:
    assert rows.group is not None
    cell, corner_weights = mesh.corner_weights(rows.xy)
    shares = corner_weights * rows.weights_or_ones[:, None]
    slots = mesh.cells[cell] * n_folds + rows.group[:, None]
    return np.bincount(slots.ravel(), shares.ravel(), len(mesh.nodes) * n_folds).reshape(-1, n_folds).astype(float)


def weight_by_cell(mesh: Mesh, source: Source) -> Array:
    """Return the weight (m,) in each cell, of rows in the plane."""
    _ = mesh.locator  # built once here, not by each thread
    return source.reduce(partial(_weight_of_chunk, mesh))


def _weight_of_chunk(mesh: Mesh, rows: Rows) -> Array:
    return mesh.sum_by_cell(rows.xy, rows.weights_or_ones)


def refuse_rules_for_densities(settings: Settings, result: str) -> None:
    """Refuse a rule that chooses the bandwidth of a density, for a `result` such as "a rate"."""
    if settings.rule not in ("auto", "given"):
        raise InputError(
            f"The bandwidth (--bandwidth) {settings.rule!r} suits a density, and not {result}. Leave it out, or give "
            "a length."
        )


@dataclass(frozen=True)
class Correction(Generic[AnyRule]):
    """The `estimate` (n, folds + 1) that the `steps` made on a ladder, under a `rule`."""

    ladder: Ladder
    rule: AnyRule
    estimate: Array
    steps: tuple[Step, ...]

    @property
    def fit(self) -> RatioFit:
        """The estimate from all the points."""
        return RatioFit(self.ladder.mesh, self.estimate[:, -1], self.steps)


def correct_ratio(
    problem: Problem,
    settings: Settings,
    places: Array,
    rule_on: Callable[[Mesh], AnyRule],
    finest: Fineness = FOR_A_MAP,
    floor: float = 0.0,
) -> Correction[AnyRule]:
    """Correct a ratio on the user's mesh, or on one that follows the distinct `places` (k, 2), which may be a sample.

    `rule_on` deposits the points on a mesh. A first, coarse mesh is kept if its narrowest kernel finds nothing. With
    the setting `adjust`, the chosen steps are then taken again with kernels that are so many times as wide.
    No kernel is narrower than the `floor`.
    """
    given = users_mesh(problem, settings, ROUND)
    tries = [finest]
    is_network = problem.domain.is_network  # whose junctions keep any mesh from being coarse
    if given is None and len(places) > MANY_PLACES and not is_network:
        tries.insert(0, finest._replace(crowd=FIRST_CROWD))
    for fineness in tries:
        ladder = ladder_for(problem, places, fineness, given, floor)
        rule = rule_on(ladder.mesh)
        estimate, steps = correct(rule, ladder.space, ladder.mesh.nodes, ladder.widths)
        if not steps or steps[-1].scale != ladder.widths[-1]:
            break
    if settings.adjust != 1:
        steps = [taken.widened(settings.adjust) for taken in steps]
        estimate = repeat(rule, ladder.space, ladder.mesh.nodes, steps)
    return Correction(ladder, rule, estimate, tuple(steps))


def ladder_for_a_scan(problem: Problem, places: Array) -> Ladder:
    """Return the mesh and the widths in which clusters are sought. They do not depend on the map's smoothing."""
    return ladder_for(problem, places, FOR_A_SCAN, problem.domain.own_mesh)


def ladder_for(problem: Problem, places: Array, fineness: Fineness, given: Mesh | None, floor: float = 0.0) -> Ladder:
    """Mesh for the places, unless a mesh is `given`. The widths go down to half of the finest edge that they need."""
    domain = problem.domain
    n_places = len(places) / problem.data.sample.weight_fraction
    if domain.is_network:  # where one street may differ from the next, however many there are
        anchors, usual = places, max(math.sqrt(n_places) / ROOT_PER_NEIGHBOUR_ON_LINES, FEW_NEIGHBOURS[0])
    else:
        anchors, usual = places[:: len(places) // fineness.anchors + 1], _neighbours_for(n_places)
    neighbours = fineness.crowd * usual * len(anchors) / n_places
    neighbours = min(max(round(neighbours), FEW_NEIGHBOURS[0]), len(anchors))
    tree = KDTree(anchors)
    roughness = 0 if domain.is_network else ROUGH_DISTANCE  # a turned network then keeps its mesh

    def size(xy: Array) -> Array:
        distances, _ = tree.query(xy, [neighbours], eps=roughness)
        return EDGE_PER_SPACING * distances[:, 0]

    widest = WIDEST * domain.breadth
    least = max(2 * ABOVE_FINEST * FINEST * domain.extent, floor)
    finest = max(float(np.quantile(size(anchors), fineness.densest)), least) if len(anchors) > 1 else widest
    if given is not None:
        finest = max(finest, float(np.quantile(given.spacing[given.cells[given.locate(anchors)[0]]], DENSEST)))
    mesh = given or _graded_mesh(domain, fineness, finest, size)
    return Ladder(mesh, halving(widest, max(finest / 2, floor)))


def _graded_mesh(domain: PlanarDomain, fineness: Fineness, finest: float, size: Field) -> Mesh:
    """Make a mesh whose edges follow the `size`, between about the `finest` and the longest that looks smooth."""
    coarsest = domain.breadth / fineness.edges_across
    doublings = max(round(math.log2(coarsest / finest)), 0)
    sizing = Sizing(coarsest / 2**doublings, ROUND, doublings, size if doublings else None, SEARCH.shortest_refined)
    return domain.triangulate(sizing, detailed=fineness.detailed)


def _neighbours_for(n_places: float) -> float:
    """Return how many neighbouring places set the length of an edge."""
    fewest, most, places_for_each = FEW_NEIGHBOURS
    for_a_small_set = min(max(n_places / places_for_each, fewest), most)
    return max(for_a_small_set, n_places ** (2 / 3) / PLACES_PER_NEIGHBOUR)
