import numpy as np
import pytest

from manypath.algorithms.path_dictionary import Entries
from manypath.schemes.hedera.demand_estimation import estimate_demands
from manypath.schemes.hedera.first_fit import NO_PATH, global_first_fit


def test_the_worked_example_of_the_hedera_paper():
    counts = np.array([[0, 1, 1, 1], [2, 0, 1, 0], [1, 0, 0, 1], [0, 2, 0, 0]])
    src, dst = np.divmod(np.repeat(np.arange(16), counts.ravel()), 4)
    expected = np.where((src == 2) & (dst == 3), 2 / 3, 1 / 3)
    assert estimate_demands(src, 4 + dst, np.ones(8)) == pytest.approx(expected)


@pytest.mark.parametrize("seed", range(20))
def test_the_estimate_is_max_min_fair(seed):
    rng = np.random.default_rng(seed)
    ends = rng.integers(12, size=(2, rng.integers(1, 60))) + np.array([[0], [12]])
    capacity = rng.choice([1.0, 1.0, 2.5, 10.0], 24)
    demands = estimate_demands(*ends, capacity)
    load = np.bincount(ends.ravel(), np.tile(demands, 2), 24)
    assert (load <= capacity * (1 + 1e-6)).all()
    for demand, links in zip(demands, ends.T, strict=True):
        full = [link for link in links if load[link] > capacity[link] * (1 - 1e-6)]
        assert any(demand > demands[(ends == link).any(axis=0)].max() - 1e-6 for link in full)


def first_fit(demands, held):
    two_paths = Entries(np.array([[0, 1, -1], [2, 3, -1]]), np.array([0]), np.array([2]))
    pairs = np.zeros(len(demands), dtype=int)
    return global_first_fit(
        two_paths, pairs, np.array(demands), np.array(held), np.ones(4)
    ).tolist()


def test_first_fit_fills_the_first_path_and_leaves_out_what_fits_nowhere():
    assert first_fit([0.6, 0.6, 0.5, 0.4], [NO_PATH] * 4) == [0, 1, NO_PATH, 0]


def test_a_flow_keeps_its_path_while_it_fits():
    assert first_fit([1.0, 1.0], [NO_PATH, 0]) == [1, 0]
    assert first_fit([0.7, 0.7], [1, 1]) == [1, 0]
