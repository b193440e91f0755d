import numpy as np
import pytest

from manypath.schemes.pflbs.path_metrics import (
    better_path,
    crowded_hops,
    escape_path,
    load_of_others,
    path_metrics,
    rank_paths,
    select_addresses,
)

# Two hops of a fat-tree's four paths: the first link is shared in pairs.
LINKS = np.array([[0, 4], [0, 6], [2, 8], [2, 10]])


def metrics_of(utilisation, queue_bytes=0):
    utilisation = np.array(utilisation, dtype=float)
    return path_metrics(utilisation, np.zeros_like(utilisation) + queue_bytes)


def test_metrics_of_a_worked_case():
    metrics = metrics_of([[10, 30, 50, 70], [20, 20, 20, 20]], [[0, 0, 1000, 3000], [0, 0, 0, 0]])
    assert metrics.utilisation.tolist() == [70, 20]
    assert metrics.variance.tolist() == [500, 0]
    assert metrics.queue_bytes.tolist() == [1000, 0]


def test_either_threshold_is_enough():
    metrics = metrics_of([[50, 50], [0, 32], [18, 49]])
    assert metrics.over(gamma=50, delta=256).tolist() == [True, True, False]


def test_the_primary_has_the_shortest_queue_and_the_alternates_the_lowest_load():
    loads = [[60, 60], [40, 0], [40, 30], [10, 10], [90, 90]]
    metrics = metrics_of(loads, [[9000], [9000], [9000], [9000], [0]])
    ranking = rank_paths(metrics, np.random.default_rng(1))
    assert ranking.tolist() == [3, 2, 1, 0, 4]
    assert select_addresses(metrics, ranking, current=0, alternates=2) == (4, [3, 2])


def test_the_primary_stays_when_no_queue_is_clearly_shorter():
    metrics = metrics_of([[10], [20], [30]], [[1514], [0], [0]])
    assert select_addresses(metrics, np.arange(3), current=0, alternates=2) == (0, [1, 2])


def test_equal_paths_are_ranked_at_random():
    rng, metrics = np.random.default_rng(1), metrics_of([[0, 0]] * 4)
    assert {int(rank_paths(metrics, rng)[0]) for _ in range(50)} == {0, 1, 2, 3}


@pytest.mark.parametrize(
    ("utilisation", "own", "expected"),
    [
        ([[100, 100], [100, 0], [0, 0], [0, 0]], 100, None),  # it fills its path alone
        ([[50, 100], [50, 0], [100, 100], [100, 0]], 50, 1),  # the first link's load is its own
        ([[100, 50], [100, 0], [100, 100], [100, 0]], 50, None),  # row 1 has the same rival
        ([[100, 50], [100, 0], [40, 0], [40, 40]], 50, None),  # better, but within the margin
    ],
)
def test_a_flow_is_judged_without_its_own_load(utilisation, own, expected):
    others = metrics_of(load_of_others(np.array(utilisation), LINKS, 0, np.full(2, own)))
    ranking = rank_paths(others, np.random.default_rng(1))
    assert better_path(others, ranking, current=0, margin=15) == expected


def test_an_escape_avoids_the_crowded_link_and_longer_queues():
    others = np.array([[50.0, 0], [50, 0], [100, 100], [100, 0]])
    crowded = crowded_hops(np.array([100, 50]), others[0])
    assert crowded.tolist() == [True, False]

    def escape(*queue_bytes):
        rng = np.random.default_rng(1)
        return escape_path(others, np.array(queue_bytes), LINKS, 0, crowded, rng)

    assert escape(50_000, 0, 0, 0) == 3
    assert escape(50_000, 0, 0, 50_000) == 2
    assert escape(50_000, 0, 50_000, 50_000) is None
