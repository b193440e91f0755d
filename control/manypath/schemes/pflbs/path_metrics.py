"""PFLBS's judgement of paths from what its probes read. Utilisation is in percent throughout."""

from typing import NamedTuple

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.jit import kernel

FULL_PERCENT = 90.0
SHARED_PERCENT = 25.0
"""A link is crowded for a flow when it is full and other flows take at least this much of it."""

QUEUE_SLACK_BYTES = 3000.0
"""Mean queues within two frames of each other count as equally long."""


class PathMetrics(NamedTuple):
    """One value per path in each array."""

    utilisation: Floats
    variance: Floats
    queue_bytes: Floats

    def over(self, gamma: float, delta: float) -> Bools:
        """Which paths have reached either threshold."""
        return (self.utilisation >= gamma) | (self.variance >= delta)


def path_metrics(utilisation: Floats, queue_bytes: Floats) -> PathMetrics:
    """Equations 2 to 5, from `[path, link]` readings, in O(paths x links).

    They are the highest utilisation on each path, its variance, and the mean queue. Readings are
    rounded to whole percent, so that paths can tie and the variance gets its say.
    """
    metrics = np.empty((3, len(utilisation)))
    _fill_metrics(utilisation, queue_bytes, metrics)
    return PathMetrics(metrics[0], metrics[1], metrics[2])


@kernel
def _fill_metrics(utilisation: Floats, queue_bytes: Floats, metrics: Floats) -> None:
    paths, links = utilisation.shape
    for path in range(paths):
        highest = total = squares = queued = 0.0
        for link in range(links):
            whole = np.rint(utilisation[path, link])
            highest, total, squares = max(highest, whole), total + whole, squares + whole * whole
            queued += queue_bytes[path, link]
        metrics[0, path] = highest
        metrics[1, path] = (squares * links - total * total) / links**2
        metrics[2, path] = queued / links


def rank_paths(metrics: PathMetrics, rng: np.random.Generator) -> Ints:
    """The paths by rising utilisation, then variance. Ties fall at random, so hosts part ways."""
    return np.lexsort((rng.random(len(metrics.variance)), metrics.variance, metrics.utilisation))


def select_addresses(
    metrics: PathMetrics, ranking: Ints, current: int | None, alternates: int
) -> tuple[int, list[int]]:
    """Algorithm 2: the path with the shortest queue, and the best ranked of the rest. O(paths).

    Departure: flows do not wait for this choice, so there is a `current` path already, and it
    stays unless another's queue is clearly shorter.
    """
    queues = metrics.queue_bytes
    primary = int(ranking[queues[ranking].argmin()])
    if current is not None and queues[current] <= queues[primary] + QUEUE_SLACK_BYTES:
        primary = current
    return primary, best_others(ranking, primary, alternates)


def best_others(ranking: Ints, taken: int, count: int) -> list[int]:
    """The first `count` paths of a ranking, leaving one out."""
    return [path for path in ranking[: count + 1].tolist() if path != taken][:count]


def load_of_others(utilisation: Floats, links: Ints, current: int, own_percent: Floats) -> Floats:
    """The readings without one flow, which adds `own_percent` to the links of row `current`.

    Equally short paths that share a link have it at the same hop.
    """
    others = utilisation.copy()
    _take_away(others, links, current, own_percent)
    return others


@kernel
def _take_away(utilisation: Floats, links: Ints, current: int, own_percent: Floats) -> None:
    for path in range(len(links)):
        for hop in range(links.shape[1]):
            if links[path, hop] == links[current, hop]:
                utilisation[path, hop] = max(utilisation[path, hop] - own_percent[hop], 0.0)


def compile_kernels() -> None:
    """Compile now, so that a live run does not stall at its first probe."""
    readings = np.zeros((1, 1))
    path_metrics(load_of_others(readings, np.zeros((1, 1), np.int32), 0, readings[0]), readings)


def better_path(others: PathMetrics, ranking: Ints, current: int, margin: float) -> int | None:
    """Algorithm 3's move for a large flow that is over a threshold: the best ranked path. O(1).

    Departures: `others` leaves out the flow's own load, since TCP fills any path that it is given,
    and the path must be better by `margin`.
    """
    best = int(ranking[0])
    gain = others.utilisation[current] - others.utilisation[best]
    return best if best != current and gain >= margin else None


def crowded_hops(utilisation: Floats, others: Floats) -> Bools:
    """The links of one path on which other flows hold this one back."""
    return (utilisation >= FULL_PERCENT) & (others >= SHARED_PERCENT)


def escape_path(
    others: Floats,
    queue_bytes: Floats,
    links: Ints,
    current: int,
    crowded: Bools,
    rng: np.random.Generator,
) -> int | None:
    """Beyond the paper: a sideways move for a crowded flow that no path serves better.

    Flows can block each other while links lie idle, so that none gains by moving alone. The flow
    goes to a path that avoids its crowded links and has a shorter queue, the one that carries
    least in all, and the flow that it meets there may then find room. O(paths x links).
    """
    avoids = (links[:, crowded] != links[current, crowded]).all(axis=1)
    rows = np.flatnonzero(avoids & (queue_bytes < queue_bytes[current] - QUEUE_SLACK_BYTES))
    if not len(rows):
        return None
    load = others[rows].sum(axis=1) + SHARED_PERCENT * rng.random(len(rows))
    return int(rows[load.argmin()])
