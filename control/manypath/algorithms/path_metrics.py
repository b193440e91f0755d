"""PFLBS's judgement of paths from what its probes read. Utilisation is in percent throughout."""

from typing import NamedTuple

import numpy as np

from manypath.arrays import Bools, Floats, Ints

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
    whole = np.rint(utilisation)
    links = whole.shape[1]
    ones = np.ones(links)  # on rows this short, a product is several times quicker than sum()
    total = whole @ ones
    variance = ((whole * whole) @ ones * links - total * total) / links**2
    return PathMetrics(whole.max(axis=1), variance, queue_bytes @ ones / links)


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
    others: Floats = np.maximum(utilisation - (links == links[current]) * own_percent, 0.0)
    return others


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
