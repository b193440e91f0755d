"""The engine's C library, and the structs of `runtime/world.h` that Python fills or reads."""

import ctypes
import functools
from pathlib import Path
from typing import Any

import numpy as np

from manypath.packetsim.limits import LONGEST_RUN_S
from manypath.switch import build
from manypath.switch.native import PIPELINE_SIGNATURES, open_library

FOLDERS = (Path(__file__).parent / "runtime", Path(__file__).parent / "tcp")

PS_PER_S = 10**12
NEVER = ENDLESS = 2**63 - 1
MSS = 1448
LARGEST_FRAME_BYTES = 65535

CPU_FRAME, DIGEST, HOST_FRAME, SHIM_BEGAN, SHIM_ENDED = range(5)

_SETTINGS = (
    "seed", "switch_count", "host_count", "link_count", "flow_count", "cpu_port", "drop_port",
    "buffer_bytes", "mark_packets", "congestion_control", "subflows", "coupled", "host_shim",
    "window_bytes", "min_rto",
)  # fmt: skip
TOTALS = (
    "frames_made", "frames_arrived", "queue_drops", "link_drops", "program_drops", "host_drops",
    "data_packets", "retransmissions", "timeouts", "tail_probes", "reordered", "duplicates",
    "ecn_marks",
)  # fmt: skip
_STATUS = ("now", "flows_left", "outbox", "outbox_bytes", *TOTALS, "deepest_queue_bytes")


class Settings(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_int64) for name in _SETTINGS)


class Status(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_int64) for name in _STATUS)


def _fields(kind: str, names: str) -> list[tuple[str, str]]:
    return [(name, kind) for name in names.split()]


FLOW = np.dtype(
    _fields("i8", "start lasts size")
    + _fields("u4", "src dst opener next src_port dst_port service timeouts")
    + _fields("i8", "started finished delivered shim_bytes")
    + _fields("u4", "route_start route_hops")
    + _fields("u8", "connection"),
    align=True,
)
LINK_READING = np.dtype(_fields("f8", "sent_bytes drops queued_bytes frames waited"))

_SIGNATURES = {
    "mp_world_new": "p p",
    "mp_world_free": "- p",
    "mp_world_run": "u pi",
    "mp_link_connect": "- puuuuudi",
    "mp_link_set_host": "- puu",
    "mp_link_set_down": "- puuu",
    "mp_link_set_rate": "- pud",
    "mp_link_set_loss": "- pud",
    "mp_link_capture": "- pup",
    "mp_links_read": "- pp",
    "mp_capture_open": "p p",
    "mp_capture_close": "u p",
    "mp_switch_boot": "p pup",
    "mp_switch_inject": "- pupu",
    "mp_host_address": "- puuu",
    "mp_host_inject": "- pupu",
    "mp_shim_set_address": "- puupu",
    "mp_shim_pin": "- pupu",
    "mp_shim_forget": "- pu",
    "mp_flows_set": "- pppiip",
    "mp_flows_note_arrivals": "- ppi",
    "mp_flows_end_endless": "- p",
    "mp_flows_routes": "- ppi",
}


@functools.cache
def library() -> Any:
    """Compiled on first use, with the embedded switch's own tables and externs."""
    files = [build.RUNTIME / "table.c", build.RUNTIME / "pipeline.c"]
    files += [file for folder in FOLDERS for file in folder.glob("*.c")]
    path = build.library('#include "arena.h"\n' + build.including(files), FOLDERS)
    return open_library(path, _SIGNATURES | PIPELINE_SIGNATURES)


def to_ps(time_s: float) -> int:
    """Any time that no run reaches is NEVER."""
    return round(time_s * PS_PER_S) if time_s < 2 * LONGEST_RUN_S else NEVER
