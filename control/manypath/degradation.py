"""Grey failures: links that are slow or lossy for a while, though they report that they are up."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from manypath.arrays import Floats
from manypath.topology.model import Link, Topology


@dataclass(frozen=True)
class Degradation:
    """Cables, each by its even link, that are worse for a while in both directions."""

    cables: tuple[int, ...]
    start_s: float
    end_s: float = math.inf
    rate_bps: float | None = None
    """The most that they carry meanwhile."""
    loss: float = 0.0
    """The chance that a frame is lost, on top of the cable's own."""
    known: bool = False
    """The ports renegotiated, so the switches and the scheme know the rate."""


class LinkState(NamedTuple):
    """What every link is like from one moment until the next change."""

    time_s: float
    rates_bps: Floats
    loss: Floats


class LinkChange(NamedTuple):
    """What one link is like from some moment on."""

    link: Link
    rate_bps: float
    loss: float


class Health:
    """The links' real rates and losses over a run. Where degradations overlap, all apply."""

    def __init__(self, topology: Topology, degradations: Iterable[Degradation] = ()) -> None:
        self._topology, self._degradations = topology, list(degradations)
        moments = {t for each in self._degradations for t in (each.start_s, each.end_s)}
        self.moments_s = sorted({0.0, *moments} - {math.inf})
        """0, and each moment at which something changes."""

    def at(self, time_s: float) -> LinkState:
        """The links at a moment."""
        rates_bps, loss = self._topology.rates_bps.copy(), self._topology.loss.copy()
        for each in self._degradations:
            if each.start_s <= time_s < each.end_s:
                links = [link for cable in each.cables for link in (cable, cable + 1)]
                rates_bps[links] = np.minimum(rates_bps[links], each.rate_bps or math.inf)
                loss[links] += (1 - loss[links]) * each.loss
        return LinkState(time_s, rates_bps, loss)

    def changes(self) -> Iterator[tuple[float, list[LinkChange]]]:
        """For an engine: each moment, with the links to set. At 0, all that are ever unhealthy."""
        links, before = self._topology.links, None
        for state in map(self.at, self.moments_s):
            if before is None:
                differs = state.loss > 0
                for each in self._degradations:
                    differs.reshape(-1, 2)[[cable // 2 for cable in each.cables]] = True
            else:
                differs = (state.rates_bps != before.rates_bps) | (state.loss != before.loss)
            found = [
                LinkChange(links[link], float(state.rates_bps[link]), float(state.loss[link]))
                for link in np.flatnonzero(differs)
            ]
            yield state.time_s, found
            before = state

    def known_rates(self) -> list[tuple[float, Floats]]:
        """For an engine: the rates that the switches know, at 0 and whenever those change."""
        known = Health(self._topology, [each for each in self._degradations if each.known])
        return [(time_s, known.at(time_s).rates_bps) for time_s in known.moments_s]

    def mean_rates_bps(self, from_s: float, to_s: float) -> Floats:
        """Each link's mean rate over a time, or its rate just then if that has no length."""
        states = self._between(from_s, to_s)
        if len(states) == 1:
            return states[0].rates_bps
        spans_s = np.diff([*(state.time_s for state in states), to_s])
        means: Floats = np.average([state.rates_bps for state in states], 0, spans_s)
        return means

    def best_rates_bps(self, from_s: float, to_s: float) -> Floats:
        """Each link's highest rate in a time."""
        best: Floats = np.max([state.rates_bps for state in self._between(from_s, to_s)], axis=0)
        return best

    def worst(self, from_s: float, to_s: float) -> LinkState:
        """Each link's lowest rate and highest loss in a time."""
        _, rates_bps, loss = zip(*self._between(from_s, to_s), strict=True)
        return LinkState(from_s, np.min(rates_bps, axis=0), np.max(loss, axis=0))

    def _between(self, from_s: float, to_s: float) -> list[LinkState]:
        return [self.at(t) for t in (from_s, *(t for t in self.moments_s if from_s < t < to_s))]
