"""Whether a run's figures would hold in a longer run. docs/judging.md gives the error rates."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.experiment.figures.metrics import run_end_s
from manypath.stranding import has_path
from manypath.text.units import format_time
from manypath.trial import Outcome, Trial, Window, outages
from manypath.workload.model import UNBOUNDED

OVERLOADED = "is overloaded"
UNSETTLED = "has not settled"

_MOST_CLIMB = 0.15
"""Of the backlog, as a share of the bytes offered in the window."""
_MOST_DRIFT = 0.1
"""Between the throughputs of the window's halves."""
_SETTLED_BACKLOG = 0.02
"""The backlog's share of the bytes offered, in the run that is advised."""
_BACKLOG_SIGMAS = 2.0
_OVERLOAD_SIGMAS = 3.0
_HALVES_SIGMAS = 4.0
_BATCHES = 20
_FEWEST_STARVED, _STARVED_SHARE = 5, 0.05
_FEWEST_ARRIVALS = 20
"""In the window's second half, for the flows to count as a stream that goes on."""


def examine(trial: Trial, outcome: Outcome) -> dict[str, Any]:
    """Why the run is overloaded, or else why it has not settled and what duration would do."""
    found: dict[str, Any] = dict.fromkeys(("overloaded", "unsettled", "advised_duration_s"))
    window = Window.of(trial, outcome)
    # A job, and whatever was measured to its end, has no steady state to reach.
    if outcome.error or not window.length_s or window.is_complete or trial.flows.job is not None:
        return found
    backlog = _Backlog.of(trial, outcome, window)
    is_open_loop = bool(trial.flows.leads.all())
    if is_open_loop and (cause := backlog.starvation() or _full_link(trial, outcome, backlog)):
        return found | {"overloaded": cause}
    drift = backlog.drift() or _halves(trial, outcome, window)
    if drift := drift or (_ramp(trial, outcome, backlog) if is_open_loop else None):
        cause, factor = drift
        return found | {
            "unsettled": cause,
            "advised_duration_s": _round_up(factor * window.closes_s),
        }
    return found


def warnings(summary: dict[str, Any]) -> list[str]:
    """What `examine` found, in words."""
    if summary["overloaded"]:
        return [f"the run {OVERLOADED}: {summary['overloaded']}"]
    if summary["unsettled"]:
        remedy = advice(summary["advised_duration_s"])
        return [f"the run {UNSETTLED}: {summary['unsettled']}. {remedy}"]
    return []


def advice(duration_s: float) -> str:
    """The flags for a run that should settle."""
    duration, warmup = (format_time(s).replace(" ", "") for s in (duration_s, duration_s / 5))
    return f"Try --duration {duration} --warmup {warmup}"


@dataclass(frozen=True)
class _Backlog:
    """The flows that have a size and a possible path, and the bytes that each had still to send."""

    window: Window
    rows: Ints
    start_s: Floats
    size: Floats
    at_open: Floats
    at_middle: Floats
    at_close: Floats

    @classmethod
    def of(cls, trial: Trial, outcome: Outcome, window: Window) -> "_Backlog":
        sized = (trial.flows.size_bytes != UNBOUNDED) & ~_stands_for_endless(trial, outcome, window)
        rows = np.flatnonzero(sized & ~np.isnan(outcome.start_s) & _is_joined(trial, window))
        start_s, size = outcome.start_s[rows], trial.flows.size_bytes[rows].astype(np.float64)
        before, at_close = size - window.bytes_at_open[rows], size - window.bytes_at_close[rows]
        # Between the window's ends, each flow is taken to have sent at an even rate.
        middle_s, from_s = window.opens_s + window.length_s / 2, np.maximum(start_s, window.opens_s)
        ran_s = np.maximum(np.fmin(outcome.finish_s[rows], window.closes_s) - from_s, 1e-15)
        at_middle = before + (at_close - before) * np.clip((middle_s - from_s) / ran_s, 0, 1)
        at_open, at_middle = before * (start_s <= window.opens_s), at_middle * (start_s <= middle_s)
        return cls(window, rows, start_s, size, at_open, at_middle, at_close)

    @property
    def is_new(self) -> Bools:
        return self.start_s > self.window.opens_s

    def drift(self) -> tuple[str, float] | None:
        """A climb that is large and beyond the noise, and the factor to lengthen the run by."""
        climb, offered = self.at_close.sum() - self.at_open.sum(), self.size[self.is_new].sum()
        noise = math.hypot(np.linalg.norm(self.at_open), np.linalg.norm(self.at_close))
        if climb <= max(_MOST_CLIMB * offered, _BACKLOG_SIGMAS * noise):
            return None
        cause = f"the backlog of unfinished bytes climbed by {climb / offered:.0%} of those offered"
        return cause, float(climb / offered / _SETTLED_BACKLOG)

    def starvation(self) -> str | None:
        """Flows that have had a quarter of the window or more, and have delivered nothing."""
        had_time = self.start_s < self.window.closes_s - self.window.length_s / 4
        had_time &= (self.size > 0) & (self.is_new | (self.at_open > 0))
        starved = int((self.at_close >= self.size)[had_time].sum())
        if starved < max(_FEWEST_STARVED, _STARVED_SHARE * had_time.sum()):
            return None
        return f"{starved / had_time.sum():.0%} of the flows got nothing through"


def _is_joined(trial: Trial, window: Window) -> Bools:
    """A flow that failures have cut off from every path says nothing of the scheme."""
    cables = [each.cables for each in outages(trial.failures) if each.time_s < window.closes_s][-1]
    return has_path(trial, cables)


def _stands_for_endless(trial: Trial, outcome: Outcome, window: Window) -> Bools:
    """Flow files say "endless" with a huge size. In a stream of arrivals it is a heavy tail."""
    late = outcome.start_s > window.opens_s + window.length_s / 2
    endless: Bools = cannot_finish(trial) & (late.sum() < _FEWEST_ARRIVALS)
    return endless


def cannot_finish(trial: Trial) -> Bools:
    """The flows whose senders' links would need longer than the whole run."""
    uplinks_bps = trial.topology.rates_bps[trial.topology.host_uplinks[trial.flows.src]]
    too_large: Bools = trial.flows.size_bytes > uplinks_bps / 8 * (trial.duration_s + trial.drain_s)
    return too_large


def _full_link(trial: Trial, outcome: Outcome, backlog: _Backlog) -> str | None:
    """A link whose flows fall ever further behind, by more than chance explains at a load of 1.

    Either their backlog is beyond the noise of their sizes, or more flows came than the link has
    room for at the mean size. The second tells sooner, since a few large flows hardly move it.
    """
    topology, is_new, routes = trial.topology, backlog.is_new, outcome.routes[backlog.rows]
    sizes = backlog.size[is_new]
    if not sizes.any():
        return None

    def per_link(values: Floats) -> Floats:
        totals = np.zeros(len(topology.links) + 1)
        for hop in routes.T:
            totals += np.bincount(hop + 1, values, len(totals))  # the padding goes to place 0
        return totals[1:]

    rates_bps = trial.health.mean_rates_bps(backlog.window.opens_s, backlog.window.closes_s)
    room = rates_bps / 8 / trial.wire_factor * backlog.window.length_s
    if trial.scheme.needs.unlimited_core:
        room[topology.is_core_link] = np.finfo(np.float32).max
    offered, climb = per_link(backlog.size * is_new), per_link(backlog.at_close - backlog.at_open)
    by_backlog = climb > _OVERLOAD_SIGMAS * np.sqrt(per_link(backlog.size**2 * is_new))
    fitting = room / sizes.mean()
    noise = np.sqrt(1 / fitting + sizes.var() / sizes.mean() ** 2 / len(sizes))
    by_count = per_link(is_new.astype(np.float64)) / fitting > 1 + _OVERLOAD_SIGMAS * noise
    by_count &= (offered > room) & (climb > (offered - room) / 2)
    still_climbing = per_link(backlog.at_close - backlog.at_middle) > climb / 4
    full = np.flatnonzero((by_backlog | by_count) & still_climbing & (climb > 0))
    if not len(full):
        return None
    # Every link on a slow flow's path sees its backlog. The one offered most is the cause.
    link = topology.links[full[(offered / room)[full].argmax()]]
    behind = climb[link.id] / offered[link.id]
    ends = topology.stated_nodes_on([link.id])
    where = f"the link {'-'.join(ends)}" if len(ends) > 1 else f"the links of {ends[0]}"
    return f"of the bytes sent over {where}, {behind:.0%} pile up"


def _halves(trial: Trial, outcome: Outcome, window: Window) -> tuple[str, float] | None:
    """Throughputs in the two halves that neither chance nor a failure can explain."""
    changes_s = [*(each.time_s for each in outages(trial.failures)), *trial.health.moments_s]
    if any(window.opens_s < each < window.closes_s for each in changes_s):
        return None
    arrived = outcome.link_bytes[:, trial.topology.host_uplinks ^ 1].sum(axis=1)
    edges_s = np.linspace(window.opens_s, window.closes_s, _BATCHES + 1)
    batches = np.diff(np.interp(edges_s, outcome.sample_times_s, arrived))
    first, second = batches.reshape(2, -1).sum(axis=1)
    # Steps between neighbours show the noise and hide a trend. Flows that come and go add theirs.
    batch_noise = 1.05 * np.median(np.abs(np.diff(batches))) * math.sqrt(_BATCHES)
    passing = (outcome.start_s > window.opens_s) | (outcome.finish_s <= window.closes_s)
    noise = math.hypot(batch_noise, np.linalg.norm(window.flow_bytes[passing]))
    if abs(second - first) <= max(_MOST_DRIFT * max(first, second), _HALVES_SIGMAS * noise):
        return None
    share = min(first, second) / max(first, second)
    lower, other = ("first", "second") if first < second else ("second", "first")
    return f"the window's {lower} half carried {1 - share:.0%} less than its {other}", 5.0


def _ramp(trial: Trial, outcome: Outcome, backlog: _Backlog) -> tuple[str, float] | None:
    """Flows that last so long that the window lacks those that would have begun before the run.

    At time t, a share 1 - t / d of the traffic in flows that take d has not built up yet. Unlike
    the backlog's climb, that does not depend on when a few huge flows happened to come.
    """
    window, rows, topology = backlog.window, backlog.rows, trial.topology
    late = backlog.start_s > window.opens_s + window.length_s / 2
    if late.sum() < _FEWEST_ARRIVALS or not backlog.size.any():
        return None
    alone_s = 8 * backlog.size / topology.rates_bps[topology.host_uplinks[trial.flows.src[rows]]]
    ended_s = np.fmin(outcome.finish_s[rows], run_end_s(trial, outcome))
    ran_s, sent = ended_s - backlog.start_s, outcome.delivered_bytes[rows]
    # What is left of a flow goes at the pace that the bytes of all have had.
    done_s = alone_s * sent / np.maximum(backlog.size, 1)
    slowdown = float(ran_s @ sent) / max(float(done_s @ sent), 1e-15)
    left_s = (alone_s - done_s) * np.isnan(outcome.finish_s[rows])
    took_s = np.maximum(np.maximum(ran_s + max(slowdown, 1) * left_s, alone_s), 1e-15)
    ends_s = np.array([[window.opens_s], [window.closes_s]]) - backlog.start_s.min()
    from_open, from_close = np.maximum(took_s - ends_s, 0) ** 2 / (2 * took_s)
    lacking = float(np.average(from_open - from_close, weights=backlog.size)) / window.length_s
    if lacking <= _MOST_CLIMB:
        return None
    cause = f"the large flows last so long that {lacking:.0%} of the load had not built up"
    return cause, lacking / _SETTLED_BACKLOG


def _round_up(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = 10.0 ** math.floor(math.log10(value))
    return next(step * power for step in (1, 2, 5, 10) if step * power >= value * (1 - 1e-9))
