"""A job's timeline in the Trace Event format, which Perfetto and Chrome open."""

import heapq
import json
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from manypath.experiment.figures.timeline import NONE, Timeline
from manypath.experiment.results.storage import RUN_FORMAT, staged
from manypath.topology.model import Topology

FILE = "timeline.json"
MOST_ROWS_UNASKED = 50_000
"""A run writes its own file up to this size, at about 150 bytes a row."""

_SENDING = 1_000_000
"""Where a host's tracks of messages begin. Those of its computations come first."""


def write_timeline(folder: Path, timeline: Timeline, topology: Topology) -> Path:
    """A process for each host, and one for the critical path."""
    with staged(folder / FILE) as partial, partial.open("w", encoding="utf-8") as file:
        file.write(f'{{"format": {RUN_FORMAT}, "displayTimeUnit": "ns", "traceEvents": [')
        for number, event in enumerate(_events(timeline, topology)):
            file.write("," * bool(number) + "\n" + json.dumps(event, separators=(",", ":")))
        file.write("\n]}\n")
    return folder / FILE


def name_of_row(timeline: Timeline, row: int, topology: Topology) -> str:
    """What the trace calls it, and where it went."""
    name = "" if timeline.name[row] == NONE else timeline.names[timeline.name[row]].decode()
    if timeline.dst[row] == NONE:
        return name or "computation"
    return f"{name or 'message'} to {topology.hosts[timeline.dst[row]]}"


def name_of_host(timeline: Timeline, host: int, topology: Topology) -> str:
    """With its rank, if the job has a file."""
    rank = timeline.rank_of_host[host]
    return topology.hosts[host] if rank == NONE else f"rank {rank} ({topology.hosts[host]})"


def name_of_link(link: int, topology: Topology) -> str:
    """From one end to the other."""
    ends = topology.links[link].src, topology.links[link].dst
    return " to ".join(map(topology.stated_name, ends))


def _events(timeline: Timeline, topology: Topology) -> Iterator[dict[str, Any]]:
    origin_s = timeline.begin_s.min()

    def span(row: int, begin_s: float, process: int, track: int, **more: object) -> dict[str, Any]:
        begin_ns, end_ns = (round((t - origin_s) * 1e9) for t in (begin_s, timeline.end_s[row]))
        facts = {"flow": int(timeline.flow[row]), "line": int(timeline.line[row]) or NONE}
        return {
            "name": name_of_row(timeline, row, topology),
            **{"ph": "X", "pid": process, "tid": track},
            **{"ts": begin_ns / 1e3, "dur": (end_ns - begin_ns) / 1e3},
            "args": {key: value for key, value in facts.items() if value != NONE} | more,
        }

    yield _title("process", 1, 1, "Critical path")
    for row, begin_s, waited_s, link in zip(*timeline[-4:], strict=True):
        more = {"on": name_of_host(timeline, timeline.host[row], topology)}
        if link != NONE:
            more |= {"waited_us": round(waited_s * 1e6, 3), "link": name_of_link(link, topology)}
        yield span(row, begin_s, 1, 1, **more)
    for host in np.unique(timeline.host).tolist():
        yield _title("process", 2 + host, 1, name_of_host(timeline, host, topology))
    # Spans on one track may not overlap, so each takes the one that has been free the longest.
    tracks: dict[tuple[int, bool], list[tuple[float, int]]] = defaultdict(list)
    for row in np.argsort(timeline.begin_s, kind="stable").tolist():
        process, sends = 2 + int(timeline.host[row]), bool(timeline.dst[row] != NONE)
        own = tracks[process, sends]
        if own and own[0][0] <= timeline.begin_s[row] + 1e-12:
            track = heapq.heappop(own)[1]
        else:
            track = 1 + _SENDING * sends + len(own)
            yield _title("thread", process, track, "sending" if sends else "computing")
        heapq.heappush(own, (timeline.end_s[row], track))
        yield span(row, timeline.begin_s[row], process, track)


def _title(of: str, process: int, track: int, name: str) -> dict[str, Any]:
    return {"name": f"{of}_name", "ph": "M", "pid": process, "tid": track, "args": {"name": name}}
