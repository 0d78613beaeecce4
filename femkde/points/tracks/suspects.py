"""Fixes that are probably not the animal's: failed ones, wild ones, and those from before its release.

A seabird may sit on its nest for nine fixes in ten and then fly a hundred kilometres, so distance alone proves nothing.
A suspect is also reached and left by *jumps*, which are steps far longer than any that the animal is seen to make.
The constants were chosen on simulated tracks and on buffalo, jaguars, coatis and boobies.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.geometry.mesh import components
from femkde.points.tracks.path import Path, lengths, middle_of, probes, radius_of

LEAST_FOR_A_STRIDE = 12  # fixes: fewer do not show how the animal moves
ORIGIN_AWAY, BULK = 2, 0.95  # (0, 0) is a failed fix if it is so many times as far out as this share of the others

# The animal's stride, which is a long step that the fixes before and after it confirm.
WITNESSES = 3  # fixes on each side of a step. A shorter run of fixes cannot vouch for itself
LONG_STEPS, LEAST_LONG_STEPS = 0.02, 3  # a share and a number of the longest steps, which may all be faults

STAGE = 0.8  # of the way to its farthest fix: an outing with no step as long is a real trip, made in stages

JUMP = 3  # strides in the usual time between fixes
JUMP_AFTER_A_GAP = 4  # times the range's radius, or such a jump if that is longer, however much time has passed
APART = 2  # strides from every trusted fix, and at least the range's radius
CELLS_IN_REACH = 4  # of a grid, in which one fix of each cell stands for the others when that distance is measured

# The share of the fixes that a group which lies apart may hold, and still be suspect.
STRAY_SHARE = 0.02  # in the middle of a track
END_SHARE = 0.1  # at its start or its end, where it must also take no more than `END_TIME` of the time
END_TIME = 0.25
STILL_END_SHARE = 1 / 3  # at its start or its end, if the collar lies still
STILL = 0.1  # of the range's radius
MOST_LONE = 1 / 3  # of the fixes: if more lie between jumps, jumping is what this track does

VOID = 10  # a far place is so many times as far out as the rest reach, and as it is wide


def failed_fixes(xy: Array, in_degrees: bool) -> Array:
    """Return which coordinates (n, 2) stand for no position: (0, 0) far from the rest, or degrees that cannot be."""
    x, y = xy.T
    at_origin = (x == 0) & (y == 0)
    if in_degrees:
        failed = at_origin | (np.abs(x) > 360) | (np.abs(y) > 90)
        return failed if not failed.all() else np.zeros(len(xy), bool)
    if at_origin.all() or not at_origin.any():
        return np.zeros(len(xy), bool)
    others = xy[~at_origin]
    origin_is_far = lengths(middle_of(others)) > ORIGIN_AWAY * radius_of(others, BULK)
    return at_origin & (origin_is_far and len(others) >= LEAST_FOR_A_STRIDE)


def at_a_far_place(path: Path) -> Array:
    """Return which fixes (n,) lie at one place beyond a wide void, if the track goes to and fro across that.

    They may be too many to be suspect. A receiver with the wrong coordinates gives such fixes, but so does a commuter.
    """
    none = np.zeros(len(path), bool)
    if len(path) < LEAST_FOR_A_STRIDE:
        return none
    distances = lengths(path.positions - middle_of(path.positions))
    rising = np.sort(distances[probes(0, len(path))])
    outer = rising[len(rising) // 2 :]
    voids = np.flatnonzero((outer[:-1] > 0) & (outer[1:] > VOID * outer[:-1]))
    if not len(voids):
        return none
    near_side, far_side = outer[voids[-1]], outer[voids[-1] + 1]
    is_far = distances > (near_side + far_side) / 2
    is_one_place = VOID * radius_of(path.positions[is_far], BULK) < far_side
    return is_far if is_one_place and np.count_nonzero(np.diff(is_far)) > 1 else none


@dataclass(frozen=True)
class Strays:
    """Which fixes (n,) are `wild`, and which are on a lone `trip` that looks real although it lies as far apart.

    `lasting` (k,) holds the first fix after each jump to a separate place, if no jump leads back.
    """

    wild: Array
    trip: Array
    lasting: Array

    @classmethod
    def none(cls, count: int) -> Strays:
        """Return the finding for so many fixes, of which none lies apart."""
        return cls(np.zeros(count, bool), np.zeros(count, bool), np.empty(0, int))


class Trip(NamedTuple):
    """A run of `fixes` that is made in stages, and the `stride` that those need."""

    fixes: slice
    stride: float


def find_strays(path: Path) -> Strays:
    """Find the fixes that lie apart from the rest, beyond jumps."""
    if len(path) < LEAST_FOR_A_STRIDE:
        return Strays.none(len(path))
    stride = _stride(path)
    strays = _strays_for(path, stride)
    trips = _trips(path, strays.wild)
    if len(trips) > 1:  # a bird on its nest shows its stride only on its trips
        return _strays_for(path, max(stride, *(trip.stride for trip in trips)))

    # One trip could be a burst of errors, so it vouches for no other fix.
    on_trip = np.zeros(len(path), bool)
    for trip in trips:
        on_trip[trip.fixes] = True
    return Strays(strays.wild & ~on_trip, on_trip, strays.lasting)


def _strays_for(path: Path, stride: float) -> Strays:
    """Cut the path at its jumps, join the pieces that lie near each other, and judge the groups that remain."""
    none = Strays.none(len(path))
    radius = radius_of(path.positions)
    is_jump = _jumps(path, stride, radius)
    if not stride or not is_jump.any():
        return none
    piece = np.append(0, np.cumsum(is_jump))
    is_lone = np.bincount(piece)[piece] <= WITNESSES
    if is_lone.mean() > MOST_LONE:
        return none

    reach = max(APART * stride, radius)
    in_runs = np.flatnonzero(~is_lone)
    group = _groups(path.positions[in_runs], piece[in_runs], reach)
    is_stray = _are_strays(path.take(in_runs), group)[group]
    trusted = in_runs[~is_stray]

    wild = np.zeros(len(path), bool)
    wild[in_runs[is_stray]] = True
    wild[is_lone] = _are_apart(path.positions[is_lone], path.positions[trusted], reach)
    arrivals = trusted[1:][np.diff(group[~is_stray]) != 0]
    jumps_back = len(arrivals) >= len(np.unique(group[~is_stray]))
    return Strays(wild, none.trip, none.lasting if jumps_back else arrivals)


def _stride(path: Path) -> float:
    """Return how far the animal gets in a long step, by the least distance between the fixes before and after it."""
    starts = probes(WITNESSES - 1, len(path) - WITNESSES)
    pairs = [(starts - back, starts + 1 + ahead) for back in range(WITNESSES) for ahead in range(WITNESSES)]
    confirmed = np.min([path.between(before, after) for before, after in pairs], axis=0)
    moves = np.sort(confirmed[confirmed > 0])  # a collar may repeat its last position, or that of a receiver
    ignored = max(int(LONG_STEPS * len(moves)), LEAST_LONG_STEPS)
    return float(moves[-ignored]) if len(moves) >= ignored else 0.0


def _trips(path: Path, is_away: Array) -> list[Trip]:
    """Return the runs of the fixes (n,) that are away, which look like real trips."""
    trusted = np.flatnonzero(~is_away)
    trips = []
    for gap in np.flatnonzero(np.diff(trusted) > WITNESSES):
        departure, arrival = trusted[gap], trusted[gap + 1]
        steps = path.steps[departure:arrival]
        farthest = path.between(departure, np.arange(departure, arrival)).max()
        if steps.max() < STAGE * farthest:
            trips.append(Trip(slice(departure + 1, arrival), float(steps.max()) / APART))
    return trips


def _jumps(path: Path, stride: float, radius: float) -> Array:
    """Return which steps (n - 1,) are too long for the time that they take."""
    shortest = JUMP * stride
    is_long = path.steps > shortest
    if not is_long.any():
        return is_long
    gaps = np.diff(path.times)
    usual_gap = np.median(gaps[gaps > 0]) if gaps.any() else 1.0
    allowed = np.minimum(shortest * gaps / usual_gap, JUMP_AFTER_A_GAP * max(radius, shortest))
    return is_long & (path.steps > allowed)


def _groups(positions: Array, piece: Array, reach: float) -> Array:
    """Label the positions (n, d), so that those of one `piece` (n,) or within `reach` of each other share a label."""
    cell, members = _cells(positions, reach)
    near = KDTree(positions[members]).query_pairs(reach, output_type="ndarray")
    follows = np.flatnonzero((np.diff(piece) == 0) & (np.diff(cell) != 0))
    first = np.concatenate([near[:, 0], cell[follows]])
    second = np.concatenate([near[:, 1], cell[follows + 1]])
    return components(len(members), first, second)[cell]


def _cells(positions: Array, reach: float) -> tuple[Array, Array]:
    """Return the cell (n,) of each position, on a grid that is fine beside `reach`, and a member (k,) of each cell."""
    corners = np.floor(positions / (reach / CELLS_IN_REACH))
    enters = np.append(True, np.diff(corners, axis=0).any(axis=1))  # most fixes are in the cell of the one before
    _, first_entry, cell_entered = np.unique(corners[enters], axis=0, return_index=True, return_inverse=True)
    return cell_entered.ravel()[np.cumsum(enters) - 1], np.flatnonzero(enters)[first_entry]


def _are_strays(path: Path, group: Array) -> Array:
    """Return which groups (k,) are too small to be part of the range, given the `group` (n,) of each fix."""
    shares = np.bincount(group) / len(group)
    main = shares.argmax()
    is_stray = shares <= STRAY_SHARE
    if shares[is_stray].sum() > MOST_LONE:
        return np.zeros(len(shares), bool)

    in_main = np.flatnonzero(group == main)
    radius = radius_of(path.positions[in_main])
    for candidate in np.flatnonzero(~is_stray & (shares <= STILL_END_SHARE) & (shares < shares[main])):
        members = np.flatnonzero(group == candidate)
        before, after = members[members < in_main[0]], members[members > in_main[-1]]  # an office may come in both
        is_at_an_end = len(before) + len(after) == len(members)
        duration = sum(np.ptp(path.times[part]) for part in (before, after) if len(part))
        is_brief = shares[candidate] <= END_SHARE and duration <= END_TIME * np.ptp(path.times)
        is_still = radius_of(path.positions[members]) < STILL * radius
        is_stray[candidate] = is_at_an_end and (is_brief or is_still)
    return is_stray


def _are_apart(positions: Array, trusted: Array, reach: float) -> Array:
    """Return which of the positions (k, d) have no trusted one (n, d) within reach."""
    if not len(positions):
        return np.zeros(0, bool)
    _, members = _cells(trusted, reach)
    distances, _ = KDTree(trusted[members]).query(positions)
    return distances > reach
