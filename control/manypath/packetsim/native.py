"""The engine's C library, and the structs that Python fills or reads."""

import ctypes
import functools
from pathlib import Path
from typing import Any

import numpy as np

from manypath.arrays import Ints
from manypath.switch import build
from manypath.switch.native import PIPELINE_SIGNATURES, open_library
from manypath.topology.model import Topology

_ROOT = Path(__file__).parent
FOLDERS = tuple(_ROOT / name for name in ("core", "ports", "hosts", "switches", "run"))
"""Each calls only into those before it. A transport's comes after `hosts`."""

LONGEST_RUN_S = 4e6
"""Half of what 63 bits of picoseconds hold, which leaves room for timers past the end."""
PS_PER_S = 10**12
NEVER = ENDLESS = 2**63 - 1
NONE = 2**32 - 1
MSS = 1448
"""TCP's, at the usual MTU."""
LARGEST_FRAME_BYTES = 65535

CPU_FRAME, DIGEST, HOST_FRAME, SHIM_BEGAN, SHIM_ENDED, LONG_PAUSE = range(6)

_SETTINGS = (
    "seed", "switch_count", "host_count", "link_count", "flow_count", "group_count",
    "worker_count", "least_shared_events", "window", "cpu_port", "drop_port", "frame_bytes",
    "host_ips", "host_shim", "overflow", "is_offloaded", "is_lossless", "long_pause",
)  # fmt: skip
OWN_TOTALS = ("trims", "pauses", "naks", "notifications")
"""Those that only some transports can have."""
TOTALS = (
    "frames_made", "frames_arrived", "queue_drops", "link_drops", "program_drops", "host_drops",
    "data_packets", "retransmissions", "timeouts", "tail_probes", "reordered", "duplicates",
    "ecn_marks", *OWN_TOTALS,
)  # fmt: skip
_STATUS = ("now", "outbox", "outbox_bytes", *TOTALS, "flows_left", "deepest_queue_bytes")


class Settings(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_int64) for name in _SETTINGS)


class Status(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_int64) for name in _STATUS)


def _fields(kind: str, names: str) -> list[tuple[str, str]]:
    return [(name, kind) for name in names.split()]


TASK = np.dtype(_fields("i8", "takes ended") + _fields("u4", "host processor"))
FLOW = np.dtype(
    _fields("i8", "start lasts size")
    + _fields("u4", "src dst opener next later timeouts")
    + _fields("u2", "src_port dst_port")
    + _fields("u1", "service")
    + _fields("u8", "connection")
    + _fields("i8", "started shim_bytes finished delivered")
    + _fields("u8", "receiving route")
    + _fields("u4", "route_hops")
    + _fields("V12", "rest"),
    align=True,
)
LINK_PLAN = np.dtype(
    _fields("f8", "ps_per_byte")
    + _fields("i8", "delay")
    + _fields("u4", "src src_port dst dst_port host is_fair buffer_bytes mark_from mark_to")
    + _fields("u4", "marks_by_bytes")
    + _fields("f4", "mark_chance")
    + _fields("u4", "headroom_bytes"),
    align=True,
)
LINK_READING = np.dtype(_fields("f8", "sent_bytes drops queued_bytes frames waited"))
BUFFER_PLAN = np.dtype([("bytes", "i8"), ("alpha", "f8")])
PAUSE_READING = np.dtype(
    [
        ("paused_for", "f8"),
        *_fields("u4", "pauses greatest_depth overflows needed_headroom"),
        ("is_held", "u4", 2),
        ("held_bytes", "u4", 2),
    ]
)
SAMPLE = np.dtype([("sent", "i8"), ("fate", "u4"), ("hops", "u4"), ("links", "i4", 64)])

_SIGNATURES = {
    "mp_world_new": "p ppppppp",
    "mp_world_free": "- p",
    "mp_world_run": "u pi",
    "mp_link_set_down": "- puu",
    "mp_link_set_rate": "- pud",
    "mp_link_set_loss": "- pud",
    "mp_link_capture": "- pup",
    "mp_links_read": "- pp",
    "mp_pauses_read": "- pp",
    "mp_pauses_waits": "u ppu",
    "mp_capture_open": "p p",
    "mp_capture_close": "u p",
    "mp_switch_boot": "p pup",
    "mp_switch_inject": "- pupu",
    "mp_host_inject": "- pupu",
    "mp_shim_set_address": "- puupu",
    "mp_shim_pin": "- pupu",
    "mp_shim_forget": "- pu",
    "mp_shim_begin_lists": "- ppu",
    "mp_shim_set_list": "- puup",
    "mp_paths_set_policy": "- pp",
    "mp_watch_begin": "- pudu",
    "mp_watch_read": "u pp",
    "mp_flows_set": "- ppipuip",
    "mp_tasks_start": "- ppu",
    "mp_flows_note_arrivals": "- ppii",
    "mp_flows_end_endless": "- p",
    "mp_flows_routes": "- ppi",
}


@functools.cache
def library(transport: Path = _ROOT / "transports" / "tcp") -> Any:
    """Compiled on first use, with the embedded switch's own tables and one transport's folder."""
    files = [file for folder in (*FOLDERS, transport) for file in sorted(folder.glob("*.c"))]
    names = ["core/arena.h", "table.c", "pipeline.c", *(file.relative_to(_ROOT) for file in files)]
    path = build.library("".join(f'#include "{name}"\n' for name in names), [_ROOT])
    return open_library(path, _SIGNATURES | PIPELINE_SIGNATURES)


def link_delays_ps(topology: Topology) -> Ints:
    """Each link's."""
    return np.rint(topology.delays_s * PS_PER_S).astype(np.int64)


def to_ps(time_s: float) -> int:
    """Any time that no run reaches is NEVER."""
    return round(time_s * PS_PER_S) if time_s < 2 * LONGEST_RUN_S else NEVER
