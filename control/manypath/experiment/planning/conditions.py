"""From settings to the trial that an engine is given."""

import math
from dataclasses import replace

import numpy as np
from pydantic import ValidationError

from manypath.degradation import Degradation
from manypath.errors import InputError
from manypath.experiment.planning.clock import from_first_start
from manypath.experiment.planning.faults import parse_degradation, parse_failure
from manypath.experiment.settings.experiments import AUTO, Settings
from manypath.experiment.settings.presets import preset_for
from manypath.fabric import support
from manypath.packetsim.transports.interface import Stated
from manypath.packetsim.transports.table import over
from manypath.schemes.pace import PAPERS_RATE_BPS, Pace, typical_rate_bps
from manypath.schemes.registry import SchemeChoice
from manypath.text.files import readers_warnings as readers_warnings
from manypath.text.files import warn
from manypath.text.spec import describe_problems
from manypath.text.units import format_size, format_time
from manypath.topology.load import DEFAULT_DELAY_S, load_topology
from manypath.topology.model import Topology
from manypath.topology.paths import ShortestPaths
from manypath.topology.queues import Marking
from manypath.trial import Failure, Trial
from manypath.workload.generate import Workload, make_flows, prepare_topology
from manypath.workload.model import UNBOUNDED, FlowSet
from manypath.workload.tasks import ACK

DEFAULT_DURATION_S = 10.0
LIVE_WAIT_LIMIT_S = 600.0

_MOST_LINK_READINGS = 5_000_000
_TIMEOUTS_PER_LOSS, _MOST_TIMEOUTS_S = 4, 3600.0
_LIKELY_BYTES_FROM = 50_000
_HOPS_PER_STEP, _MOST_TRIPS_S = 20, 600.0
_MOST_TASKS_S, _MOST_WINDOWS_S = 2e6, 1e6
TRAFFIC = ("pattern", "sizes", "arrivals", "load", "flows", "collective")


def trial_without_flows(settings: Settings, scheme: SchemeChoice, seed: int) -> Trial:
    """The topology, the faults and the transport."""
    default_bps = support.default_link_rate(settings.engine)
    links = settings.link_rate, settings.link_delay, default_bps
    topology = load_topology(settings.topo, *links, run_seed=seed)
    topology = prepare_topology(topology, _workload(settings))
    trial = Trial(
        topology,
        FlowSet.of([], [], []),
        scheme,
        seed,
        settings.duration or DEFAULT_DURATION_S,
        failures=tuple(parse_failure(text, topology) for text in settings.fail),
        degradations=tuple(parse_degradation(text, topology) for text in settings.degrade),
        header_bytes=settings.header_bytes,
        control_delay_s=settings.control_delay,
        tolerance=settings.tolerance,
        congestion_control=settings.congestion_control,
        until_done=True,
        warmup_s=settings.warmup or 0.0,
        host_queue=settings.host_queue or "fifo",
        receive_window_bytes=settings.receive_window,
        captured=_captured(settings.capture, topology),
    )
    depth = None if settings.buffer == AUTO else settings.depth
    marking = Marking.parse(settings.ecn_threshold) if settings.ecn_threshold else None
    stated = Stated(settings.mtu, depth, marking, settings.min_rto)
    return over(trial, settings.transport or "tcp", stated)


def build_trial(settings: Settings, scheme: SchemeChoice, seed: int) -> Trial:
    """Make the topology, the flows and the failures. They depend on the seed, not the scheme."""
    workload, live = _workload(settings), settings.is_live
    trial = trial_without_flows(settings, scheme, seed)
    is_open_ended = settings.runs_until_done if workload.has_background else settings.flows
    horizon_s = math.inf if is_open_ended else trial.duration_s
    flows = make_flows(trial.topology, workload, horizon_s, seed, trial.wire_factor)
    has_size = flows.size_bytes != UNBOUNDED
    trial = replace(trial, flows=flows, drain_s=settings.drain if has_size.any() else 0.0)
    if settings.flows is not None:
        trial = from_first_start(trial)
    if settings.runs_until_done and live and (workload.collective or flows.task_count):
        _check_live_job(
            trial, settings.engine, "--collective" if workload.collective else "--flows"
        )
    if settings.runs_until_done and has_size[flows.is_foreground].all():
        trial = replace(trial, duration_s=trial.warmup_s + _time_to_finish_s(trial, settings))
    if trial.warmup_s >= trial.duration_s:
        raise InputError(
            f"--warmup: it is part of the duration, so it must be under {trial.duration_s:g} s"
        )
    late = np.count_nonzero(trial.flows.start_s >= trial.duration_s)
    if late and settings.flows is not None and not flows.background:
        after = f"would start after the run's {trial.duration_s:g} s"
        warn(f"{settings.flows}: {late} of {len(flows)} flows {after}")
    if settings.engine == "sim" and (
        lossy := np.count_nonzero(trial.health.worst(0, math.inf).loss)
    ):
        warn(
            f"sim has no packets to lose, so links that lose some count as healthy: {lossy // 2}. "
            "Use --engine packet"
        )
    _warn_of_idle_degradations(settings, trial)
    _warn_of_default_delay(settings, trial)
    _warn_of_odd_queues(settings, trial)
    if trial.flows.job is not None and (sending_s := _sending_s(trial)):
        soonest_s = max(trial.opens_s + sending_s, _longest_computing_s(trial))
        return replace(trial, soonest_end_s=soonest_s)
    if has_size.all() and len(flows) and not live:
        return _sampled_until_done(trial)
    return trial


def _warn_of_idle_degradations(settings: Settings, trial: Trial) -> None:
    end_s = trial.duration_s + trial.drain_s
    for text, each in zip(settings.degrade, trial.degradations, strict=True):
        if each.end_s <= 0:
            warn(
                f"--degrade {text} has no effect: the first flow starts at {trial.origin_s:.13g} s"
            )
        elif each.start_s >= end_s:
            warn(f"--degrade {text} has no effect: the run ends at {trial.origin_s + end_s:.13g} s")


def _warn_of_default_delay(settings: Settings, trial: Trial) -> None:
    """It suits the papers' rates. On fast links TCP would spend the run opening its window."""
    topology = trial.topology
    is_default = settings.link_delay is None and topology.delays_s.max() == DEFAULT_DELAY_S
    is_default &= trial.is_tcp and settings.engine != "sim"
    if not is_default or typical_rate_bps(topology) <= PAPERS_RATE_BPS:
        return
    pace = Pace.of(ShortestPaths(topology))
    if (frames := pace.round_trip_s / pace.frame_s) > trial.buffer_packets:
        warn(
            f"with the default --link-delay of {format_time(DEFAULT_DELAY_S)}, a round trip takes "
            f"{format_time(pace.round_trip_s)} and holds {frames:,.0f} frames, against a buffer of "
            f"{trial.buffer_packets:,}. That rules the results: state a delay, or use --preset "
            f"{preset_for(pace.rate_bps)}"
        )


def _warn_of_odd_queues(settings: Settings, trial: Trial) -> None:
    topology, marking = trial.topology, trial.marks
    buffers = trial.depth.bytes_at(topology.rates_bps, topology.frame_bytes)
    if buffers.min() < topology.frame_bytes and settings.buffer != AUTO:
        warn(f"--buffer is under one frame of {topology.frame_bytes:,} bytes, and was raised to it")
    if marking and (trial.is_tcp or settings.ecn_threshold):
        marked_from = marking.low.bytes_at(topology.rates_bps, topology.frame_bytes)
        if (marked_from + topology.frame_bytes > buffers).any():
            warn("--ecn-threshold is not under --buffer, so full frames are never marked")
    if trial.buffer is None and buffers.max() > _LIKELY_BYTES_FROM * topology.frame_bytes:
        warn(
            f"--buffer {trial.buffer_packets} counts packets, which is {format_size(buffers.max())}"
            f" for each queue. For bytes, write {trial.buffer_packets}B"
        )


def _captured(names: str | None, topology: Topology) -> tuple[int, ...]:
    listed = [] if names is None else names.split(",")
    try:
        return tuple(cable for name in listed for cable in topology.cables_named(name.strip()))
    except InputError as error:
        raise InputError(f"--capture {names}: {error}") from None


def _workload(settings: Settings) -> Workload:
    stated = settings.model_dump(include=set(TRAFFIC), exclude_none=True)
    try:
        return Workload.model_validate(stated)
    except ValidationError as error:
        raise InputError(describe_problems(error)) from None


def _time_to_finish_s(trial: Trial, settings: Settings) -> float:
    """The last start or repair, all waits, and twice the time to send it all on the worst link."""
    flows, worst = trial.flows, trial.health.worst(0, math.inf)
    faults: list[Failure | Degradation] = [*trial.failures, *trial.degradations]
    repairs = [each.end_s for each in faults if each.end_s < math.inf]
    last_s = max([float(flows.start_s[flows.leads].max(initial=0)), *repairs]) + _waits_s(trial)
    last_s += flows.background.lasts_s if flows.background else 0
    wire_bytes = float(flows.size_bytes.sum(dtype=float)) * trial.wire_factor
    slowest_bps = float(worst.rates_bps.min())
    sending_s = 16 * wire_bytes / slowest_bps + DEFAULT_DURATION_S
    if settings.engine != "sim":
        lost_frames = (
            wire_bytes / trial.topology.frame_bytes * worst.loss[worst.loss < 1].max(initial=0)
        )
        sending_s += min(lost_frames * trial.min_rto_s * _TIMEOUTS_PER_LOSS, _MOST_TIMEOUTS_S)
    if trial.receive_window_bytes:
        round_trip_s = 2 * _trip_s(trial, 8 * trial.topology.frame_bytes / slowest_bps)
        sending_s += min(wire_bytes / trial.receive_window_bytes * round_trip_s, _MOST_WINDOWS_S)
    if settings.is_live:
        return last_s + min(sending_s, LIVE_WAIT_LIMIT_S)
    # After a long failure, TCP may wait as long again before it tries the path.
    return last_s + sending_s + (max(repairs, default=0) if settings.engine == "packet" else 0)


def _check_live_job(trial: Trial, engine: str, flag: str) -> None:
    if (sending_s := max(_sending_s(trial), _longest_computing_s(trial))) > LIVE_WAIT_LIMIT_S:
        raise InputError(
            f"{flag}: this would take over {format_time(sending_s)} of real time on {engine},"
            f" which waits for {LIVE_WAIT_LIMIT_S:g} s. Use --engine packet, a smaller size, or"
            " --duration"
        )


def _sending_s(trial: Trial) -> float:
    """How long the busiest sender needs for its payload."""
    topology, flows = trial.topology, trial.flows
    sent_bits = 8 * np.bincount(flows.src, flows.size_bytes, len(topology.hosts))
    return float((sent_bits / topology.rates_bps[topology.host_uplinks]).max(initial=0))


def _longest_computing_s(trial: Trial) -> float:
    """What the busiest processor has to do. Ranks that name none do one thing at a time."""
    tasks = trial.flows.tasks
    lanes = np.where(tasks.processor < 0, tasks.processors + tasks.host, tasks.processor)
    return float(np.bincount(lanes, tasks.takes_s * (tasks.kind != ACK)).max(initial=0))


def _waits_s(trial: Trial) -> float:
    """No chain of waiting flows has more pauses, or more trips across the network, than this."""
    flows, gates = trial.flows, trial.flows.all_gates()
    pauses_s, waits = np.zeros(gates.count), gates.waiters < len(flows)
    np.maximum.at(pauses_s, gates.awaited[waits], flows.start_s[gates.waiters[waits]])
    trips_s = min(np.count_nonzero(waits) * _trip_s(trial), _MOST_TRIPS_S)
    tasks_s = min(float(flows.tasks.takes_s.sum()), _MOST_TASKS_S)
    return float(pauses_s.sum()) + tasks_s + trips_s


def _trip_s(trial: Trial, frame_s: float = 0.0) -> float:
    """The longest that a trip across the idle network takes, with `frame_s` to send at each hop."""
    return _HOPS_PER_STEP * (float(trial.topology.delays_s.max()) + frame_s)


def _sampled_until_done(trial: Trial) -> Trial:
    """A run that ends long before its duration should still have the usual number of samples."""
    topology, flows = trial.topology, trial.flows
    soonest_s = max(flows.start_s.max(initial=0), _sending_s(trial))
    wanted = trial.samples * trial.duration_s / soonest_s if soonest_s else 0
    if wanted * len(topology.links) > _MOST_LINK_READINGS:
        return replace(trial, soonest_end_s=float(soonest_s))
    return replace(trial, samples=max(trial.samples, int(wanted)))
