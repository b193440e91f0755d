"""From a spec to a trace, in whichever format it has, and on to its flows."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import Field

from manypath.errors import InputError
from manypath.text.files import encoding_of, find_file, warn, without_lookalikes
from manypath.text.spec import parse_spec
from manypath.text.units import Size
from manypath.topology.model import Topology
from manypath.workload.distributions import MAX_FLOW_BYTES
from manypath.workload.jobs.collectives import Job
from manypath.workload.jobs.placement import place
from manypath.workload.jobs.schedule import MAX_COMPUTATION_S, MAX_RANKS, SEND, Schedule
from manypath.workload.model import FlowSet
from manypath.workload.sizes import Scale
from manypath.workload.traces import chakra_files
from manypath.workload.traces.packed import check_bytes, head_of

GOAL, CHAKRA, SIMAI = FORMATS = ("GOAL", "Chakra", "SimAI")

_Ranks = Annotated[int, Field(ge=1, le=MAX_RANKS)]
_GOAL = re.compile(r"(?:\s|//.*+|```.*+|/\*(?s:.*?)\*/)*+(?:num_ranks\s|rank\s+[0-9]+\s*\{)")
_SIMAI = re.compile(
    r"\s*+(?:```.*+\s*+)?"
    r"(?:(?:HYBRID_\w+|DISTRIBUTED_INFERENCE)\s|(?:DATA|MODEL|MICRO)\b.*+\s++[0-9]+\s*\n)"
)
_ONLY_FOR = {"ranks": (CHAKRA, SIMAI)} | dict.fromkeys(("tensor", "pipeline", "expert"), (SIMAI,))


class TraceOptions(Job):
    """What may follow a trace's name."""

    scale: Scale = 1.0
    """Multiplies the sizes."""
    speedup: Annotated[float, Field(ge=1e-6, le=1e12)] = 1.0
    """Divides the time of each computation."""
    eager: Annotated[Size, Field(ge=0, le=MAX_FLOW_BYTES)] | None = None
    """A send of up to this size ends as it begins."""
    ranks: _Ranks | None = None
    tensor: _Ranks | None = None
    pipeline: _Ranks | None = None
    expert: _Ranks | None = None


@dataclass(frozen=True)
class Trace:
    """A job's file, with the options of its spec."""

    spec: str
    path: Path
    format: str
    options: TraceOptions

    def schedule(self, hosts: int) -> Schedule:
        """A file that does not say how many ranks it has gets `hosts`."""
        options, path = self.options, self.path
        check_bytes(str(path), chakra_files.trace_files(path) if path.is_dir() else [path])
        if self.format == GOAL:
            from manypath.workload.traces.goal import read_goal  # numba is slow to import

            return self._scaled(read_goal(path))
        if self.format == CHAKRA:
            from manypath.workload.traces.chakra import read_chakra

            return self._scaled(read_chakra(path, options.ranks))
        from manypath.workload.traces.simai import read_simai

        stated = options.model_dump(include=set(_ONLY_FOR), exclude_none=True)
        return self._scaled(read_simai(path, hosts, stated))

    def among_ranks(self, schedule: Schedule) -> FlowSet:
        """Its flows with no topology: host `i` is rank `i`."""
        from manypath.workload.jobs.graph import graph_of
        from manypath.workload.jobs.matching import Idle

        return self._checked(graph_of(schedule, self.options, Idle(), lambda _: None))

    def on(self, topology: Topology, seed: int, schedule: Schedule | None = None) -> FlowSet:
        """Place its ranks as a collective's are. Without its `schedule`, it warns of the notes."""
        from manypath.workload.jobs.scheduled import on_hosts

        job, [rng] = self.options, np.random.default_rng([seed, *b"jobs"]).spawn(1)
        try:
            hosts = np.array(place(job, topology, (), rng), np.int32)
        except ValueError as error:
            raise InputError(f"{self.spec}: on {topology.name}: {error}") from None
        if not schedule:
            schedule = self.schedule(len(hosts))
            for note in schedule.notes:
                warn(f"{self.path}: {note}")
        if schedule.ranks > len(hosts) or (job.hosts and schedule.ranks < len(hosts)):
            has = f"hosts names {len(hosts):,}" if job.hosts else f"there are {len(hosts):,} hosts"
            raise InputError(
                f"{self.spec}: on {topology.name}: it has {schedule.ranks:,} ranks, and {has}"
            )
        eager = None if job.eager is None else int(job.eager)
        flows = self._checked(on_hosts(schedule, job, topology, hosts[: schedule.ranks], eager))
        return replace(flows, job=np.zeros(len(flows), np.int32))

    def _scaled(self, schedule: Schedule) -> Schedule:
        steps, options = schedule.steps, self.options
        if options.scale != 1:
            scaled = np.clip(np.rint(steps.size_bytes * options.scale), 1, MAX_FLOW_BYTES)
            steps.size_bytes[:] = np.where(steps.size_bytes > 0, scaled, 0)
        steps.takes_s[:] /= options.speedup
        for step in np.flatnonzero(steps.takes_s > MAX_COMPUTATION_S)[:1]:
            limit = f"{MAX_COMPUTATION_S:,.0f} s"
            raise InputError(f"{schedule.place(step)}: a computation takes at most {limit}")
        if local := np.count_nonzero((steps.kind == SEND) & (steps.peer == steps.rank)):
            schedule.notes.append(f"sends from a rank to itself take no time: {local:,}")
        return schedule

    def _checked(self, flows: FlowSet) -> FlowSet:
        if not len(flows):
            raise InputError(f"{self.path}: no rank sends to another, so there are no flows")
        return flows


def find_trace(text: str) -> Trace | None:
    """None where the spec names some other kind of file."""
    spec = parse_spec(text)
    is_folder = _is_folder(spec.name)
    path = Path(spec.name) if is_folder else find_file(spec.name, "traffic", "flow list")
    if (found := CHAKRA if is_folder else _format_of(path)) is None:
        return None
    options = spec.options(TraceOptions)
    for key, formats in _ONLY_FOR.items():
        if getattr(options, key) and found not in formats:
            raise InputError(f"{text}: {key} is for {' and '.join(formats)}, and this is {found}")
    if options.rings == "rail" and options.algorithm != "ring":
        raise InputError(f"{text}: rings=rail needs algorithm=ring")
    return Trace(text, path, found, options)


def _is_folder(name: str) -> bool:
    """A ready-made file comes before a folder of the same name that holds no trace."""
    try:
        path = Path(name)
        return path.is_dir() and bool(chakra_files.trace_files(path) or not _is_ready_made(name))
    except (OSError, ValueError):
        return False


def _is_ready_made(name: str) -> bool:
    try:
        return bool(find_file(name, "traffic", "flow list"))
    except InputError:
        return False


def _format_of(path: Path) -> str | None:
    if not path.is_file():  # a pipe can be read only once
        return None
    head = head_of(path)
    if head[257:262] == b"ustar":
        raise InputError(f"{path}: this is a tar archive: unpack it, and name the trace in it")
    text = without_lookalikes(head.decode(encoding_of(head), "replace"))
    if _GOAL.match(text):
        return GOAL
    if _SIMAI.match(text):
        return SIMAI
    if path.name.lower().endswith((".et", ".et.gz")):
        return CHAKRA
    if head.isascii() and "".join(text.split()).isprintable():
        return None
    from manypath.workload.traces.chakra_nodes import is_chakra

    return CHAKRA if is_chakra(head) else None
