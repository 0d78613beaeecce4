import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from femkde.base.solving import minimum, root


@given(st.floats(1e-12, 0.99), st.sampled_from([0.1, 1, 7]))
def test_a_root_is_found_however_lopsided_the_function(x, power):
    assert root(lambda y: y**power - x**power, 0, 1, 1e-13) == pytest.approx(x, rel=1e-10)


@given(st.floats(-1, 3))
def test_a_minimum_is_found(x):
    assert minimum(lambda y: math.exp(y - x) - y, -1, 3, 1e-4) == pytest.approx(x, abs=1e-4)
