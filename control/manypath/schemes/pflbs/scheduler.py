"""PFLBS's main policy: a host chooses addresses, and moves large flows, by what its probes read."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.schemes.interface import Flow, Network, ProbeReplies
from manypath.schemes.pflbs.address_book import AddressBook
from manypath.schemes.pflbs.agent import Agent, Sending
from manypath.schemes.pflbs.path_metrics import (
    FULL_PERCENT,
    best_others,
    better_path,
    crowded_hops,
    escape_path,
    load_of_others,
    path_metrics,
    rank_paths,
    select_addresses,
)
from manypath.schemes.pflbs.port_addresses import Addresses
from manypath.schemes.pflbs.settings import PflbsOptions, Timing
from manypath.topology.model import Route

_NEW_FLOW_SURVEYS_PER_PERIOD = 2
_REVIEWS_PER_PERIOD = 4
_CHECK_PERIODS = 2
_LEAST_CHANCE = 0.4


class Readings(NamedTuple):
    """The probes of one batch that came back, as `[path, hop]`."""

    addresses: Addresses
    utilisation: Floats
    """In percent."""
    queue_bytes: Floats

    @classmethod
    def of(cls, links: Ints, replies: ProbeReplies) -> "Readings":
        """Leave out the probes that were lost."""
        back, utilisation, queue_bytes = replies
        if np.count_nonzero(back) < len(back):
            links, utilisation, queue_bytes = links[back], utilisation[back], queue_bytes[back]
        return cls(Addresses(links), 100 * utilisation, queue_bytes)


@dataclass(slots=True)
class Large:
    """What the scheduler keeps for a large flow."""

    rate_bps: float = 0.0
    busy: bool = False
    """Its probes are out."""
    settling: bool = False
    """It has moved since its rate was last sampled."""
    alternates_fit: bool = False
    misses: int = 0
    crowded_reviews: int = 0
    escapes: int = 0


class ProbingAgent(Agent):
    """A survey probes every address to a rack. A review probes a large flow's, and may move it."""

    def __init__(
        self, network: Network, book: AddressBook, timing: Timing, options: PflbsOptions, host: str
    ) -> None:
        super().__init__(network, book, timing, options, host)
        self.alternates: dict[str, list[Route]] = {}
        """The alternate address table (AAT), by rack."""
        self._large: dict[Flow, Large] = {}
        self._surveyed_s: dict[str, float] = {}
        self._awaiting: dict[str, set[Sending]] = {}
        """The new flows that will take the result of the survey that is out."""
        self._allowance = float(_NEW_FLOW_SURVEYS_PER_PERIOD)
        self._allowance_s = 0.0
        self._periods = 0

    def stop_sending(self, flow: Flow) -> None:
        super().stop_sending(flow)
        self._large.pop(flow, None)

    def on_failed_change(self) -> None:
        self.alternates.clear()
        self._surveyed_s.clear()
        super().on_failed_change()

    # New flows: algorithm 2

    def on_new_flow(self, sending: Sending) -> None:
        rack = sending.rack
        if rack in self._awaiting:
            self._awaiting[rack].add(sending)
            return
        addresses = self.addresses(rack)
        if len(addresses.links) > 1 and self._may_survey(rack):
            self._awaiting[rack] = {sending}
            self.network.count("surveys")
            self.prober.measure(addresses.links, partial(self._select, sending, addresses))

    def _may_survey(self, rack: str) -> bool:
        """Bound the probes of a host that starts many flows. The rest use the table as it is."""
        now, period_s = self.network.now(), self.timing.period_s
        earned = _NEW_FLOW_SURVEYS_PER_PERIOD * (now - self._allowance_s) / period_s
        self._allowance = min(self._allowance + earned, _NEW_FLOW_SURVEYS_PER_PERIOD)
        self._allowance_s = now
        if self._allowance < 1 or now < self._surveyed_s.get(rack, -period_s) + period_s:
            return False
        self._allowance -= 1
        self._surveyed_s[rack] = now
        return True

    def _select(self, first: Sending, addresses: Addresses, replies: ProbeReplies) -> None:
        rack = first.rack
        new_flows = self._awaiting.pop(rack)
        found, utilisation, queue_bytes = Readings.of(addresses.links, replies)
        if not len(utilisation) or addresses is not self.addresses(rack):
            return
        metrics = path_metrics(utilisation, queue_bytes)
        ranking = rank_paths(metrics, self.network.rng)
        current = found.find(self.path_to(first.flow.dst) or ())
        primary, alternates = select_addresses(metrics, ranking, current, self.options.alternates)
        self.alternates[rack] = [found.path(row) for row in alternates]
        if primary != current:
            self.network.count("addresses_changed")
            self.primary[rack] = found.path(primary)
            self.publish({sending for sending in new_flows if sending.flow not in self._large})

    # Large flows: algorithm 3

    def on_period(self) -> None:
        self.network.count_period(local=True)
        self._periods += 1
        reviewed = self._review_large_flows() if self.sending else []
        if self._periods % _CHECK_PERIODS == 0:
            self.prober.check(self._paths_in_use(reviewed))

    def _paths_in_use(self, reviewed: list[Sending]) -> Iterable[Route]:
        """Those that no review covers: of small flows, and of this host's acknowledgements."""
        paths = {sending.path for sending in self.sending.values()}
        paths.update(path for src in self.receiving if (path := self.path_to(src)))
        return sorted(paths.difference(sending.path for sending in reviewed))

    def _review_large_flows(self) -> list[Sending]:
        now = self.network.now()
        ready = []
        for flow, sent_bytes in self.network.flow_bytes(list(self.sending)).items():
            sending = self.sending[flow]
            if sent_bytes < self.options.large or now <= sending.sampled_s:
                continue
            large = self._large.get(flow) or self._large.setdefault(flow, Large())
            if large.busy:
                continue
            large.rate_bps = 8 * max(sent_bytes - sending.sent_bytes, 0) / (now - sending.sampled_s)
            sending.sent_bytes, sending.sampled_s = sent_bytes, now
            if large.settling:
                large.settling = False
            elif len(self.addresses(sending.rack).links) > 1:
                ready.append(sending)
        if len(ready) > _REVIEWS_PER_PERIOD:
            chosen = self.network.rng.permutation(len(ready))[:_REVIEWS_PER_PERIOD]
            ready = [ready[index] for index in chosen]
        for sending in ready:
            self._review(sending, self._large[sending.flow])
        return ready

    def _review(self, sending: Sending, large: Large) -> None:
        """Probe a flow's path and the alternates, or every path if those need replacing."""
        addresses = self.addresses(sending.rack)
        alternates = [p for p in self.alternates.get(sending.rack, ()) if p != sending.path]
        survey = not alternates or (not large.alternates_fit and sending.surveys.due())
        links = addresses.links if survey else np.array([sending.path, *alternates], np.int32)
        if survey:
            self.network.count("surveys")
        large.busy = True
        handler = partial(self._reviewed, sending, large, sending.path, addresses, links)
        self.prober.measure(links, handler)

    def _reviewed(
        self,
        sending: Sending,
        large: Large,
        path: Route,
        addresses: Addresses,
        links: Ints,
        replies: ProbeReplies,
    ) -> None:
        large.busy = False
        readings = Readings.of(links, replies)
        outdated = sending.path != path or addresses is not self.addresses(sending.rack)
        if outdated or sending.flow not in self.sending or not len(readings.utilisation):
            return
        current = readings.addresses.find(path)
        if current is not None:
            large.misses = 0
            self._schedule(sending, large, readings, current, survey=links is addresses.links)
            return
        # The flow need not wait for the failure to be located, but one loss may be congestion.
        large.misses += 1
        if large.misses > 1:
            metrics = path_metrics(readings.utilisation, readings.queue_bytes)
            best = rank_paths(metrics, self.network.rng)[0]
            self._move(sending, large, readings.addresses.path(best))

    def _schedule(
        self, sending: Sending, large: Large, readings: Readings, current: int, survey: bool
    ) -> None:
        """Algorithm 3 for one large flow: leave a path over a threshold, and renew the alternates.

        This follows the paper's prose, as its pseudocode contradicts itself. O(paths x hops).
        """
        options, rng = self.options, self.network.rng
        found, utilisation, queue_bytes = readings
        own = 100 * large.rate_bps / self.topology.rates_bps[found.links[current]]
        others = load_of_others(utilisation, found.links, current, own)
        # One more row, for the flow's path as it is: the thresholds apply to that.
        both = path_metrics(
            np.concatenate((others, utilisation[current, None])),
            np.concatenate((queue_bytes, queue_bytes[current, None])),
        )
        over = both.over(options.gamma, options.delta).tolist()
        ranking = rank_paths(both, rng)
        ranking = ranking[ranking < len(others)]
        alternates = best_others(ranking, current, options.alternates)
        large.alternates_fit = not any(over[row] for row in alternates)
        if survey:
            self.alternates[sending.rack] = [found.path(row) for row in alternates]
        if not over[-1]:
            large.crowded_reviews = 0
            return

        crowded = crowded_hops(utilisation[current], others[current])
        large.crowded_reviews = large.crowded_reviews + 1 if crowded.any() else 0
        better = better_path(both, ranking, current, options.margin)
        if better is not None:
            if rng.random() < self._chance():
                self._move(sending, large, found.path(better))
        elif large.crowded_reviews == 1:
            sending.surveys.reset()
        elif large.crowded_reviews and survey and self._may_escape(large):
            way_out = escape_path(others, both.queue_bytes[:-1], found.links, current, crowded, rng)
            if way_out is not None:
                large.escapes += 1
                self.network.count("escapes")
                self._move(sending, large, found.path(way_out))

    def _chance(self) -> float:
        """The older the readings, the likelier that another host is acting on the same ones."""
        age_s = self.prober.round_trip_s + self.timing.smoothing_s
        return max(_LEAST_CHANCE, self.timing.period_s / (self.timing.period_s + age_s))

    def _may_escape(self, large: Large) -> bool:
        """Each escape halves the chance of another, so an overloaded network comes to rest."""
        sent_bps = sum(each.rate_bps for each in self._large.values())
        host_is_full = 100 * sent_bps >= FULL_PERCENT * self.topology.uplink[self.host].rate_bps
        if host_is_full or not self.options.escape:
            return False
        return self.network.rng.random() < self._chance() * 0.5**large.escapes

    def _move(self, sending: Sending, large: Large, path: Route) -> None:
        self.pin(sending, path)
        self.network.count("large_flow_moves")
        large.settling, large.alternates_fit = True, False
        large.misses = large.crowded_reviews = 0
