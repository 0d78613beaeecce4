import numpy as np

from femkde.fem.deposit import Load


def test_a_load_splits_into_its_heaps_and_the_rest():
    load = Load(np.array([0.1, 0.6, 0.3]), np.zeros(3), np.array([0, 0.5, 0]))
    assert load.has_heaps
    np.testing.assert_allclose(load.without_heaps, [0.1, 0.1, 0.3])
    np.testing.assert_allclose(load.body, [0.2, 0.2, 0.6])


def test_a_load_without_heaps_is_all_body():
    load = Load(np.array([0.1, 0.6, 0.3]), np.zeros(3))
    assert not load.has_heaps
    np.testing.assert_array_equal(load.without_heaps, load.values)
    np.testing.assert_array_equal(load.body, load.values)
