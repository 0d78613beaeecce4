"""`Labels`: the cases among the rows at each place, and how they are shuffled."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.errors import warn
from femkde.geometry.mesh import Mesh
from femkde.model.ratios import weight_by_cell
from femkde.points.clumps import z_order
from femkde.points.dataset import SAMPLE
from femkde.points.evenness import are_evenly_spaced
from femkde.points.survey import Survey
from femkde.problem.dispersion import LEAST_LUMP, lump_between_neighbours
from femkde.problem.posing import Problem, in_plane

MOST_PLACES = 20_000  # beyond them, rows are counted by triangle, as shuffling each place would cost more than the flow

# Copies of a place are shuffled together only if their labels agree both clearly and enough to matter.
CLEAR = 3.0  # standard errors above chance
MATERIAL = 1.15  # factor on the variance of the excess of cases, below which the p-values hardly move
ROUND_OFF = 1e-6  # of one label's variance: the least agreement that counts at all
LEAST_STRATUM = 20  # places of like size that trade labels, as fewer have too few ways to do so
LARGEST = 2  # times the median of its stratum: the most rows that a place counts for in a cluster
TOLD_BY_SIZE = 0.5  # of the labels' variance: if the sizes of places explain more, strata leave too little to trade
MIXED = 0.9  # of the smaller group, which shares its places with the other group if they are areas
LABELS_IN_AN_AREA = 5  # independent labels at a typical place, if it is an area and not a household
MOST_ROWS = 10**9  # that NumPy can shuffle one by one


class Shuffle(Enum):
    """What is moved when the labels are shuffled."""

    ROWS = auto()  # each row's label by itself
    PLACES = auto()  # the share of cases at a whole place, among places of like size
    EXCESSES = auto()  # a whole place's excess of cases, among all places
    LUMPS = auto()  # the label of each lump of rows, which is drawn afresh


@dataclass(frozen=True)
class Labels:
    """Places `xy` (k, 2) of the plane, with the number of `rows` (k,) at each and of `cases` (k,) among those.

    A row with a weight counts as so many rows. One of the rows here stands for the weight `unit`.
    """

    xy: Array
    rows: Array
    cases: Array
    unit: float
    shuffle: Shuffle = Shuffle.ROWS
    lump: float = 1.0  # rows, for a shuffle of lumps

    @classmethod
    def of(cls, xy: Array, rows: Array, cases: Array) -> Labels:
        """Return the labels in a form that stays the same if the input is reordered, or listed several times over."""
        order = np.argsort(z_order(xy), kind="stable")
        weights = np.array([rows[order], cases[order]])
        counts = np.round(weights)
        if not np.allclose(weights, counts, rtol=1e-12, atol=0) or counts.sum() >= MOST_ROWS:
            unit = float(rows.mean())
            return cls(xy[order], weights[0] / unit, weights[1] / unit, unit, Shuffle.PLACES)
        counts = counts.astype(np.int64)
        repeats = int(np.gcd.reduce(counts.ravel()))
        return cls(xy[order], counts[0] // repeats, counts[1] // repeats, float(repeats))

    @property
    def share(self) -> float:
        """The share of the rows that are cases."""
        return float(self.cases.sum() / self.rows.sum())

    @property
    def rarer(self) -> Array:
        """The rows (k,) of the smaller group at each place."""
        return self.cases if self.share < 0.5 else self.rows - self.cases

    @property
    def are_mixed(self) -> bool:
        """Whether the smaller group mostly shares its places with the other."""
        is_mixed = (self.cases > 0) & (self.cases < self.rows)
        return bool(self.rarer[is_mixed].sum() >= MIXED * self.rarer.sum())

    @property
    def dispersion(self) -> float:
        """The rows that one independent label is worth: the variance of the places' cases over the binomial one."""
        if self.shuffle == Shuffle.LUMPS:
            return self.lump
        squares = np.sum((self.cases - self.share * self.rows) ** 2)
        binomial = self.rows.sum() * self.share * (1 - self.share)
        least = 1.0 if self.rows.dtype.kind == "i" else LEAST_LUMP
        return max(float(squares / binomial), least) if binomial else 1.0

    @property
    def are_copies_alike(self) -> bool:
        """Whether the copies of a place share their label far more than chance allows."""
        share = self.share
        label_variance = share * (1 - share)
        # With each label measured from that share, add up the products of the labels of each two copies of a place.
        squared_sums = (self.cases - share * self.rows) ** 2
        sums_of_squares = self.cases * (1 - share) ** 2 + (self.rows - self.cases) * share**2
        agreement = np.sum(squared_sums - sums_of_squares)

        pairs = np.sum(self.rows * (self.rows - 1.0))
        clear = CLEAR * np.sqrt(2 * pairs)
        material = (MATERIAL - 1) * self.rows.sum()
        return bool(agreement > label_variance * max(clear, material, ROUND_OFF))

    def shuffled(self, rng: np.random.Generator, count: int) -> Array:
        """Return the cases (k, count) at each place in `count` shuffles."""
        if self.shuffle == Shuffle.ROWS:
            return rng.multivariate_hypergeometric(self.rows, self.cases.sum(), count).T
        if self.shuffle == Shuffle.LUMPS:
            lumps = np.maximum(np.round(self.rows / self.lump), 1).astype(np.int64)[:, None]
            return rng.binomial(lumps, self.share, (len(lumps), count)) * self.rows[:, None] / lumps
        if self.shuffle == Shuffle.EXCESSES:
            expected = self.share * self.rows[:, None]
            return expected + rng.permuted(np.repeat(self.cases[:, None] - expected, count, axis=1), axis=0)
        shares = np.repeat((self.cases / self.rows)[:, None], count, axis=1)
        for stratum in self._strata():
            shares[stratum] = rng.permuted(shares[stratum], axis=0)
        return shares * self.rows[:, None]

    def as_area_counts(self) -> Labels | None:
        """Return the labels in lumps, if each place is an area with many independent cases and controls.

        Such places differ by more than chance, but far less than if all the rows of each shared one label.
        """
        if len(self.xy) < 2 or not self.are_mixed:
            return None
        lump = lump_between_neighbours(self.xy, self.rarer, self.rows) / max(self.share, 1 - self.share)
        rows_around_a_row = np.sum(np.square(self.rows, dtype=float)) / self.rows.sum()
        if rows_around_a_row < LABELS_IN_AN_AREA * lump:
            return None
        return replace(self, shuffle=Shuffle.LUMPS, lump=lump)

    def by_whole_places(self) -> Labels:
        """Return the labels with the rows of each place kept together.

        If a place's size all but tells its label, as when only the controls have weights, places of like size have
        nothing to trade. The cases are then scaled to weigh as much in a place as the controls, and excesses move.
        """
        shares = self.cases / self.rows
        within_strata = sum(len(stratum) * shares[stratum].var() for stratum in self._strata())
        if within_strata >= (1 - TOLD_BY_SIZE) * len(shares) * shares.var():
            return replace(self, shuffle=Shuffle.PLACES)
        controls = self.rows - self.cases
        cases = self.cases / self.cases[self.cases > 0].mean()
        controls = controls / controls[controls > 0].mean()
        return replace(self, rows=cases + controls, cases=cases, shuffle=Shuffle.EXCESSES)

    def levelled(self) -> Labels:
        """Return the labels with no place far larger than others of its stratum, so that none is a cluster alone."""
        rows = self.rows.astype(float)
        for stratum in self._strata():
            rows[stratum] = np.minimum(rows[stratum], LARGEST * np.median(rows[stratum]))
        return replace(self, rows=rows, cases=self.cases * rows / self.rows)

    def _strata(self) -> list[Array]:
        """Group the places by the power of 2 of their number of rows. A group that is too small joins its neighbour."""
        order = np.argsort(-self.rows, kind="stable")
        size_class = np.ceil(np.log2(self.rows[order]))
        class_starts = np.flatnonzero(np.diff(size_class)) + 1
        starts = [0]
        for start in class_starts.tolist():
            if start - starts[-1] >= LEAST_STRATUM and len(order) - start >= LEAST_STRATUM:
                starts.append(start)
        return np.split(order, starts[1:])


class Labelling:
    """Which of `everyone` are the `cases`.

    Attributes:
        lump: the weight that one independent label has.
        by_area: the labels, if they are the counts of areas that differ by more than chance.
    """

    def __init__(self, everyone: Problem, cases: Problem, weighted: bool) -> None:
        self._everyone, self._cases = everyone, cases
        self._by_place = by_place = _labels_by_place(everyone, cases)
        self._is_complete = len(by_place.xy) < SAMPLE
        are_tied = by_place.shuffle != Shuffle.ROWS or by_place.are_copies_alike
        self.by_area = by_place.as_area_counts() if are_tied and self._is_complete else None
        self.lump = by_place.unit * (self.by_area or by_place).dispersion

        self._keeps_places = are_tied and (weighted or self._is_complete)
        if are_tied and self._is_complete:
            _warn_if_counted_apart(by_place)
        if are_tied and not weighted:
            finding = "The rows at one place share their label far more often than chance allows"
            if self._is_complete:
                warn(f"{finding}, so they are shuffled together.")
            else:
                warn(f"{finding}, so the p-values are too small; keep one row of each.")

    def to_shuffle(self, mesh: Mesh, most_places: int = MOST_PLACES) -> Labels:
        """Return the labels at each place or, if there are too many places, in each triangle of the mesh."""
        labels = self._by_place
        is_affordable = self._is_complete if self._keeps_places else len(labels.xy) <= most_places
        if not is_affordable:
            labels = _labels_by_cell(self._everyone, self._cases, mesh)
        return labels.by_whole_places() if self._keeps_places else labels

    def for_a_scan(self, mesh: Mesh) -> Labels:
        """Return the labels in which clusters are sought."""
        if self.by_area is not None:
            return self.by_area
        labels = self.to_shuffle(mesh, most_places=len(mesh.cells))
        return labels.levelled() if labels.shuffle == Shuffle.PLACES else labels


def _warn_if_counted_apart(labels: Labels) -> None:
    """Warn if the cases look like counts at the centres of areas, where there are no controls."""
    has_cases = labels.cases > 0
    if not labels.are_mixed and np.ptp(labels.cases[has_cases]) > 0 and are_evenly_spaced(labels.xy[has_cases]):
        warn(
            "The cases lie at evenly spaced places, as counts by district do, but the controls are not at the same "
            "places. Each place is taken for one case or one control, so the map may be flat and miss clusters. Give "
            "both the same coordinates in each district."
        )


def _labels_by_place(everyone: Problem, cases: Problem) -> Labels:
    """Return the labels at each place, or at a sample of the places if they are too many to hold."""
    sources = everyone.source, in_plane(cases)
    places, case_places = ordered_map(lambda source: Survey.of(source, everyone.placement, SAMPLE).places, sources)
    case_counts = np.zeros(len(places.key))
    sampled = case_places.key <= places.key[-1]  # both are in the order of their keys
    case_counts[np.searchsorted(places.key, case_places.key[sampled])] = case_places.weight[sampled]
    return Labels.of(places.xy, places.weight, np.minimum(case_counts, places.weight))


def _labels_by_cell(everyone: Problem, cases: Problem, mesh: Mesh) -> Labels:
    """Return the labels of all the rows, as if each lay at the centroid of its triangle."""
    rows = weight_by_cell(mesh, in_plane(everyone))
    occupied = rows > 0
    centroids = mesh.centres[occupied]
    return Labels.of(centroids, rows[occupied], weight_by_cell(mesh, in_plane(cases))[occupied])
