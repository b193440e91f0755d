"""Noticing when the processors, and not the links, were the bottleneck."""

import os
import time
from pathlib import Path

from manypath.fabric.switches import Rate, Switches

_SATURATED = 0.92
# A run is suspect when it spent this share of its time saturated.
_TOLERATED_SHARE = 0.2


class CpuWatch:
    """Samples the machine, the busiest switch and the controller."""

    def __init__(self, switches: Switches) -> None:
        self._switches = switches
        self._processors = {f"cpu{number}" for number in os.sched_getaffinity(0)}
        self._busy, self._elapsed, self._controller = Rate(), Rate(), Rate()
        self._samples: list[dict[str, float]] = []
        self.sample()
        self._samples.clear()

    def sample(self) -> None:
        """Note the load since the last sample."""
        busy = elapsed = 0
        for line in Path("/proc/stat").read_text().splitlines():
            name, *columns = line.split()
            if name in self._processors:
                ticks = [int(column) for column in columns[:8]]
                busy, elapsed = busy + sum(ticks) - ticks[3] - ticks[4], elapsed + sum(ticks)
        self._samples.append(
            {
                "the machine": self._busy(busy) / max(self._elapsed(elapsed), 1e-9),
                "a switch": self._switches.strain(),
                "the controller": self._controller(time.process_time()),
            }
        )

    def warnings(self) -> list[str]:
        """One warning if anything was at its limit for a good part of the run."""
        for part in self._samples[0] if self._samples else ():
            share = sum(s[part] >= _SATURATED for s in self._samples) / len(self._samples)
            if share > _TOLERATED_SHARE:
                return [
                    f"CPU-bound: {part} was at its limit for much of the run, so these "
                    "figures measure the CPU and not the links. Lower the link rates"
                ]
        return []
