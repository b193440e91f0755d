from itertools import product

import numpy as np
import pytest

from manypath.algorithms.weights import reduce_weights


@pytest.mark.parametrize(
    ("shares", "size", "weights", "error"),
    [
        ([0.125, 0.25, 0.625], 64, [1, 2, 5], 0),
        ([0.5, 0, 0.5], 64, [1, 0, 1], 0),
        ([2, 2, 3, 5], 7, [1, 1, 2, 3], 1 / 7),
        ([0.999, 0.001], 64, [1, 0], 1 / 999),
        ([1, 1, 1], 2, [1, 1, 0], 0.5),
        ([1, 1e-320], 4, [1, 0], 0),
        ([0, 0], 4, [0, 0], 0),
    ],
)
def test_worked_cases(shares, size, weights, error):
    reduced = reduce_weights(np.array(shares, dtype=float), size)
    assert reduced.weights.tolist() == weights
    assert reduced.error == pytest.approx(error)


@pytest.mark.parametrize("size", [1, 3, 7, 10])
def test_no_weights_that_fit_are_better(size):
    rows = np.random.default_rng(size).dirichlet(np.ones(4), 30)
    every = np.array([y for y in product(range(size + 1), repeat=4) if 0 < sum(y) <= size])

    def oversubscription(weights, shares):
        return (weights / weights.sum(axis=-1, keepdims=True) / shares).max(axis=-1)

    least = np.array([oversubscription(every, shares).min() for shares in rows])
    weights, error = reduce_weights(rows, size)
    assert weights.sum(axis=1).max() <= size
    assert oversubscription(weights, rows) == pytest.approx(least)
    assert error == pytest.approx(least.max() - 1)
