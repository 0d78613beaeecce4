import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from femkde.bandwidth.crossval import golden_minimum
from femkde.bandwidth.roots import first_root


@given(st.floats(1e-12, 0.99), st.sampled_from([0, 0.1, 0.5, 0.9]))
def test_a_fixed_point_is_found_however_small_it_is(time, power):
    assert first_root(lambda t: time * (t / time) ** power, 1e-15, 1) == pytest.approx(time, rel=1e-10, abs=0)


def test_the_first_of_several_fixed_points_is_found():
    def gamma(t):  # it increases, and meets t wherever log t is a multiple of pi
        return t * math.exp(0.9 * math.sin(math.log(t)))

    assert first_root(gamma, 1.1, 1e9) == pytest.approx(math.exp(math.pi), rel=1e-10)


def test_the_ends_of_the_scan():
    assert first_root(lambda t: 0.001, 0.01, 1) == 0.01
    assert first_root(lambda t: 3 * t, 0.01, 1) == math.inf
    assert first_root(lambda t: 5, 0.01, 1) == math.inf


@given(st.floats(-1, 3))
def test_a_minimum_is_found(x):
    assert golden_minimum(lambda y: math.exp(y - x) - y, -1, 3, 1e-4) == pytest.approx(x, abs=1e-4)
