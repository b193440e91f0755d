"""The switches' shared buffers, and what lossless ports set aside of them."""

import numpy as np
from numpy.typing import NDArray

from manypath.arrays import Ints
from manypath.errors import InputError
from manypath.packetsim import native
from manypath.text.units import format_size
from manypath.topology.model import Topology
from manypath.trial import Trial

PRIORITIES = 2
RESERVE_BYTES, RESUME_OFFSET_BYTES = 4096, 3072
"""As in `ports/pausing.h`."""

_BOUNDLESS_BYTES = 2**60


def set_aside_bytes(topology: Topology, headroom_bytes: Ints) -> Ints:
    """For each switch: the reserve and the headroom of each of its ports and priorities."""
    sizes = np.bincount(topology.link_dst, PRIORITIES * (headroom_bytes + RESERVE_BYTES))
    return sizes[: len(topology.switches)].astype(np.int64)


def buffer_plans(trial: Trial, headroom_bytes: Ints | None) -> NDArray[np.void] | None:
    """A BUFFER_PLAN for each switch. None where each queue has its own buffer, and drops."""
    topology, depth = trial.topology, trial.depth
    if not depth.is_shared and headroom_bytes is None:
        return None
    plans = np.zeros(len(topology.switches), dtype=native.BUFFER_PLAN)
    if not depth.is_shared:
        plans["bytes"] = _BOUNDLESS_BYTES
        return plans
    aside = (
        np.zeros(len(plans))
        if headroom_bytes is None
        else set_aside_bytes(topology, headroom_bytes)
    )
    plans["bytes"], plans["alpha"] = depth.amount - aside, depth.alpha or 1
    if (plans["bytes"] * np.minimum(plans["alpha"], 1)).min() < topology.frame_bytes:
        name = topology.stated_name(topology.switches[aside.argmax()])
        cause = f": {name} sets {format_size(aside.max())} aside for its ports' headroom" * bool(
            aside.any()
        )
        raise InputError(
            f"--buffer: {format_size(depth.amount)} leaves a queue no room for a frame{cause}"
        )
    return plans
