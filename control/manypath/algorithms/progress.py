"""A line on standard error now and then, while a large network's splits are planned."""

import logging
import math
import time

from manypath.topology.model import Topology

_LARGE = 5_000
"""Racks times links between switches. From here on, a plan takes seconds."""
_EVERY_S = 3.0

_last_s = -math.inf


def show_progress(topology: Topology, step: str) -> None:
    """Name the step that is under way, unless the network is small or a line has just gone out."""
    global _last_s
    if time.monotonic() - _last_s < _EVERY_S:
        return
    if len(topology.racks) * int(topology.is_switch_link.sum()) >= _LARGE:
        _last_s = time.monotonic()
        # Python prints this level, and no lower one, where a program has set up no logging.
        logging.getLogger("manypath.progress").warning(
            "planning splits for %d switches: %s", len(topology.switches), step
        )
