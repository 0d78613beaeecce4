"""Whether places are spaced more evenly than chance would leave them."""

from __future__ import annotations

import math

from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.points.clumps import PROBED

LEAST_PLACES = 10  # fewer may well lie evenly by chance
AT_RANDOM, SPREAD_AT_RANDOM = 0.5, math.sqrt(1 / 12)  # the mean and the standard deviation of a place's evenness
CLEAR = 3.5  # standard errors, by which places must be more evenly spaced than random ones
ROWS_AT_A_POST = 2  # on average, from which evenly spaced places on a network hold counts
EVEN = 0.6  # and their least evenness, which is about 0.7 for the centres of districts


def have_several_each(n_places: int, n_rows: int, weight: float) -> bool:
    """Return whether so many places have several events each, as rows or as their total weight."""
    return max(n_rows, weight) >= ROWS_AT_A_POST * n_places


def are_evenly_spaced(places: Array) -> bool:
    """Return whether the places (k, 2) keep clear of each other, as the centres of areas do and addresses do not."""
    if len(places) < LEAST_PLACES:
        return False
    probed = places[:: len(places) // PROBED + 1]
    distances, _ = KDTree(places).query(probed, [2, 3])
    to_nearest, to_second = distances.T
    evenness = (to_nearest / to_second) ** 2  # among random places of any density, uniform from 0 to 1
    beyond_chance = AT_RANDOM + CLEAR * SPREAD_AT_RANDOM / math.sqrt(len(probed))
    return bool(evenness.mean() > max(beyond_chance, EVEN))
