"""What a job's ranks did when, and the chain of steps that set its time."""

from typing import NamedTuple

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.experiment.figures.steps import job_of_nodes
from manypath.trial import Outcome, Trial
from manypath.workload.model import NO_FLOW, FlowSet
from manypath.workload.tasks import COMPUTE

NONE = -1
_ROUNDING = 1e-9
_NOT_DELAYED = 1.01
"""A message that took no longer than this many times its time alone did not wait."""


class Timeline(NamedTuple):
    """A row for each message and each computation of a finished job, on the clock of flows.csv."""

    host: Ints
    """The sender, or the one that computes."""
    dst: Ints
    """NONE for a computation."""
    flow: Ints
    """Its id in flows.csv, or NONE."""
    begin_s: Floats
    end_s: Floats
    name: Ints
    """A place in `names`, or NONE."""
    line: Ints
    """In the trace's file, or 0."""
    names: np.ndarray
    rank_of_host: Ints
    """Or NONE."""
    path: Ints
    """The critical path's rows, in the order of time."""
    path_begin_s: Floats
    """From when each counts: a message may first have queued behind the one before it."""
    path_waited_s: Floats
    """How much longer than alone each message then took."""
    path_link: Ints
    """The busiest link of its last path meanwhile, or NONE."""

    def waits_by_link(self) -> list[tuple[int, float]]:
        """The links on which the critical path waited, the longest wait first."""
        waited = self.path_link != NONE
        totals_s = np.bincount(self.path_link[waited], self.path_waited_s[waited])
        links = np.argsort(-totals_s, kind="stable")[: np.count_nonzero(totals_s)]
        return list(zip(links.tolist(), totals_s[links].tolist(), strict=True))


def timeline_of(trial: Trial, outcome: Outcome, alone_s: Floats) -> Timeline:
    """Of jobs that have finished. `alone_s` is each flow's time on an idle network."""
    flows, tasks, labels = trial.flows, trial.flows.tasks, trial.flows.labels
    end_s, counts = np.r_[outcome.finish_s, outcome.task_end_s], job_of_nodes(flows) >= 0
    begin_s = np.r_[outcome.start_s, outcome.task_end_s - tasks.takes_s]
    is_shown = counts & np.r_[np.ones(len(flows), bool), tasks.kind == COMPUTE]
    ahead = _ahead_on_connection(flows, outcome, alone_s)
    causes = np.r_[ahead, _ahead_on_processor(flows, end_s)]
    releasers = _releasers(flows, end_s)
    is_held_up = (causes != NONE) & (releasers != NONE)
    is_held_up &= end_s[causes] > end_s[releasers] * (1 + _ROUNDING)
    is_held_up[: len(flows)] = ahead != NONE
    path = _followed(np.where(is_held_up, causes, releasers), np.where(counts, end_s, -1).argmax())
    path = path[is_shown[path]]

    path_begin_s, messages = begin_s[path], path < len(flows)
    rows, waited_s, link = path[messages], np.zeros(len(path)), np.full(len(path), NONE)
    path_begin_s[messages] = np.where(ahead[rows] == NONE, begin_s[rows], end_s[ahead[rows]])
    least_s = np.where(ahead[rows] == NONE, alone_s[rows], _sending_s(trial, outcome, rows))
    took_s = end_s[rows] - path_begin_s[messages]
    waited_s[messages] = np.where(took_s > _NOT_DELAYED * least_s, took_s - least_s, 0)
    link[messages] = _busiest_links(trial, outcome, rows, path_begin_s[messages])

    nodes, nothing = np.flatnonzero(is_shown), np.full(flows.task_count, NONE, np.int32)
    ids = np.arange(len(flows)) if trial.listed_rows is None else trial.listed_rows
    rank_of = labels.rank_of if labels else {}
    return Timeline(
        np.r_[flows.src, tasks.host][nodes],
        np.r_[flows.dst, nothing][nodes],
        np.r_[ids.astype(np.int32), nothing][nodes],
        *(begin_s[nodes] + trial.origin_s, end_s[nodes] + trial.origin_s),
        labels.name[nodes] if labels else np.full(len(nodes), NONE, np.int8),
        labels.line[nodes] if labels else np.zeros(len(nodes), np.int8),
        np.array([name.encode() for name in (labels.names if labels else ())], np.bytes_),
        np.array([rank_of.get(host, NONE) for host in range(len(trial.topology.hosts))]),
        np.searchsorted(nodes, path),
        path_begin_s + trial.origin_s,
        waited_s,
        np.where(waited_s > 0, link, NONE),
    )


def _releasers(flows: FlowSet, end_s: Floats) -> Ints:
    """For each node, the one whose signal released it."""
    gates, releasers = flows.all_gates(), np.full(flows.node_count, NONE)
    order = np.lexsort((end_s[gates.signallers], gates.signalled))
    firsts = np.searchsorted(gates.signalled[order], gates.awaited)
    releasers[gates.waiters] = gates.signallers[order[firsts + gates.needed - 1]]
    return releasers


def _ahead_on_connection(flows: FlowSet, outcome: Outcome, alone_s: Floats) -> Ints:
    """For each flow that was late because it queued, the one before it."""
    following, ahead = flows.next_on_connection(), np.full(len(flows), NONE)
    earlier = np.flatnonzero(following != NO_FLOW)
    later = following[earlier]
    queued = outcome.finish_s[earlier] > outcome.start_s[later]
    queued &= (outcome.finish_s - outcome.start_s > _NOT_DELAYED * alone_s)[later]
    ahead[later[queued]] = earlier[queued]
    return ahead


def _ahead_on_processor(flows: FlowSet, end_s: Floats) -> Ints:
    """For each task, the computation that had its processor last."""
    tasks, ahead = flows.tasks, np.full(flows.task_count, NONE)
    own = np.flatnonzero(tasks.processor >= 0)
    holds = tasks.takes_s[own] > 0
    order = np.lexsort((~holds, end_s[len(flows) + own], tasks.processor[own]))
    own, holds = own[order], holds[order]
    last = np.maximum.accumulate(np.where(holds, np.arange(len(own)), NONE))[:-1]
    shares = (last != NONE) & (tasks.processor[own[last]] == tasks.processor[own[1:]])
    ahead[own[1:][shares]] = len(flows) + own[last[shares]]
    return ahead


def _followed(causes: Ints, last: np.intp) -> Ints:
    path = [int(last)]
    while (cause := int(causes[path[-1]])) != NONE and len(path) < len(causes):
        path.append(cause)
    return np.array(path[::-1])


def _sending_s(trial: Trial, outcome: Outcome, rows: Ints) -> Floats:
    rates_bps = np.r_[trial.topology.rates_bps, np.inf][outcome.routes[rows]].min(axis=1)
    sending_s: Floats = 8 * trial.flows.size_bytes[rows] * trial.wire_factor / rates_bps
    return sending_s


def _busiest_links(trial: Trial, outcome: Outcome, rows: Ints, from_s: Floats) -> Ints:
    """Against each link's real rate, between the samples that lie around each message."""
    times_s, routes = outcome.sample_times_s, outcome.routes[rows]
    first = np.maximum(np.searchsorted(times_s, from_s, "right") - 1, 0)[:, None]
    last = np.minimum(np.searchsorted(times_s, outcome.finish_s[rows]), len(times_s) - 1)[:, None]
    crossed = outcome.link_bytes[last, routes] - outcome.link_bytes[first, routes]
    shares = crossed / trial.health.mean_rates_bps(0, float(times_s[-1]))[routes]
    if trial.scheme.needs.unlimited_core:
        shares *= ~trial.topology.is_core_link[routes]
    links: Ints = routes[np.arange(len(rows)), np.where(routes >= 0, shares, -1).argmax(axis=1)]
    return links
