"""Which engine a case runs on, and what that engine can honour."""

from pathlib import Path

from manypath.drivers.p4build import current_program
from manypath.errors import InputError, ManypathError
from manypath.experiment.planning.conditions import TRAFFIC
from manypath.experiment.settings.experiments import Settings
from manypath.fabric import support
from manypath.fabric.support import LIVE_ENGINES
from manypath.packetsim.transports.table import find_transport
from manypath.schemes.registry import SchemeChoice
from manypath.schemes.wire import FRAME_BYTES
from manypath.text.files import located
from manypath.text.units import format_time
from manypath.topology.model import Topology
from manypath.topology.queues import DEFAULT_PACKETS
from manypath.workload.generate import load_workload

DEFAULT_PATTERN = "stride"

_WITH_PACKETS = ("packet", *LIVE_ENGINES)
_HONOURED_BY = {
    "header_bytes": ("sim",),
    "tolerance": ("sim",),
    "control_delay": ("sim", "packet"),
    "congestion_control": _WITH_PACKETS,
    "min_rto": _WITH_PACKETS,
    "pcap": _WITH_PACKETS,
    "ecn_threshold": ("packet", "embedded"),
    "capture": ("packet",),
    "host_queue": ("packet",),
    "receive_window": ("packet",),
}
_ONLY_TCP = ("congestion_control", "host_queue", "receive_window")
_LONGEST_TICK_S = 0.01
# DCTCP's paper marks from 65 packets at 10 Gb/s.
_DCTCP_THRESHOLD, _DCTCP_SHARE_OF_BUFFER = 65, 1 / 3


def choose_engine(name: str) -> str:
    """`auto` takes the first engine that can run. One that is named never falls back."""
    if name == "auto":
        return next((each for each in LIVE_ENGINES if not support.missing(each)), "sim")
    if lacking := support.missing(name):
        raise ManypathError(f"the {name} engine cannot run here. It needs: {'; '.join(lacking)}")
    return name


def settle(settings: Settings) -> tuple[Settings, list[str]]:
    """Choose the engine, open a traffic file, and put aside what the engine cannot honour."""
    settings, warnings = _settle_transport(settings)
    engine = choose_engine(settings.engine)
    changes: dict[str, object] = {"engine": engine, "traffic": None}
    for key, engines in _HONOURED_BY.items():
        default = Settings.model_fields[key].default
        if engine not in engines and getattr(settings, key) != default:
            changes[key] = default
            flag, others = "--" + key.replace("_", "-"), ", ".join(engines)
            warnings.append(f"{flag} was ignored: it works on {others}, and the engine is {engine}")
    if engine in LIVE_ENGINES and settings.depth.is_shared:
        changes["buffer"] = DEFAULT_PACKETS
        warnings.append(
            f"--buffer was ignored: a shared one needs packet, and the engine is {engine}"
        )
    if engine == "packet":
        changes["pcap"] = settings.pcap or settings.capture is not None
    if engine in LIVE_ENGINES and settings.min_rto and settings.min_rto < _LONGEST_TICK_S:
        warnings.append("Linux rounds --min-rto up to its timer's tick, which is 1 to 10 ms")
    can_mark = engine in _HONOURED_BY["ecn_threshold"]
    if settings.congestion_control == "dctcp" and engine == "bmv2":
        warnings.append("no queue marks packets on bmv2, so DCTCP behaves as Reno does")
    elif settings.congestion_control == "dctcp" and can_mark and not settings.ecn_threshold:
        threshold = _dctcp_threshold(settings)
        changes["ecn_threshold"] = threshold
        warnings.append(f"DCTCP needs marks, so --ecn-threshold {threshold} was assumed")
    if settings.traffic is not None:
        stated = load_workload(Path(settings.traffic)).model_dump(exclude_unset=True)
        changes |= {k: v for k, v in stated.items() if k in TRAFFIC and not getattr(settings, k)}
    elif settings.pattern is None and settings.flows is None and not settings.collective:
        changes["pattern"] = DEFAULT_PATTERN
    return settings.model_copy(update=changes), warnings


def _settle_transport(settings: Settings) -> tuple[Settings, list[str]]:
    with located("--transport"):
        find_transport(settings.transport or "tcp")
    if (name := settings.transport_name) == "tcp":
        return settings, []
    if settings.engine != "packet":
        causes = {"sim": "sim has no packets", "auto": "auto never picks that one"}
        cause = causes.get(settings.engine, f"{settings.engine}'s hosts are Linux's, with only TCP")
        raise InputError(f"--transport {name} needs --engine packet: {cause}")
    defaults = {key: Settings.model_fields[key].default for key in _ONLY_TCP}
    ignored = [key for key, default in defaults.items() if getattr(settings, key) != default]
    return settings.model_copy(update=defaults), [
        f"--{key.replace('_', '-')} was ignored: it is TCP's, and the transport is {name}"
        for key in ignored
    ]


def _dctcp_threshold(settings: Settings) -> int | str:
    depth = settings.depth
    share = depth.amount * _DCTCP_SHARE_OF_BUFFER / (2 if depth.is_shared else 1)
    if depth.unit == "seconds":
        return format_time(share).replace(" ", "")
    if depth.unit == "bytes":
        return f"{max(1, min(_DCTCP_THRESHOLD * FRAME_BYTES, round(share)))}B"
    return max(1, min(_DCTCP_THRESHOLD, round(share)))


def can_run(
    choice: SchemeChoice,
    engine: str,
    may_skip: bool,
    warnings: list[str],
    topology: Topology | None = None,
    transport: str = "tcp",
) -> bool:
    """Raises where a scheme cannot run and may not be left out. It compiles P4 that is stale."""
    error: ManypathError
    reason: str | None = choice.why_not_over(transport) or why_not_on(choice, engine)
    if reason := reason or (choice.why_not_on(topology) if topology else None):
        error, warning = InputError(reason), f"a scheme was left out: {reason}"
    elif engine in LIVE_ENGINES and (lacking := "; ".join(support.missing_for(choice.needs))):
        error = ManypathError(f"{choice.spec} cannot run on {engine} here. It needs: {lacking}")
        warning = f"{choice.spec} was left out. It needs: {lacking}"
    else:
        if engine != "sim":
            current_program(choice.style.source)
        return True
    if not may_skip:
        raise error
    if warning not in warnings:
        warnings.append(warning)
    return False


def why_not_on(choice: SchemeChoice, engine: str) -> str | None:
    """Why an engine cannot run a scheme on any machine."""
    if choice.needs.coupled and engine != "packet":
        cause = f"couples its subflows' windows, which {engine} cannot"
        return f"{choice.spec} {cause}: use --engine packet"
    if choice.path_policy and engine in LIVE_ENGINES:
        cause = f"has a path policy, which {engine}'s Linux hosts cannot run"
        return f"{choice.spec} {cause}: use --engine packet"
    if choice.needs.unlimited_core and engine in LIVE_ENGINES:
        cause = f"has a core with no limit, which {engine} cannot build"
        return f"{choice.spec} {cause}: use --engine sim"
    return choice.why_not_fluid if engine == "sim" else None
