"""Noticing when the processors, and not the links, were the bottleneck.

A busy machine proves nothing: BMv2 fills every core long before it falls behind, and then handles
packets in larger batches. So this looks for parts that never rest, and for packets that wait.
"""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_SATURATED = 0.92
# A run is suspect when it spent this share of its time saturated.
_TOLERATED_SHARE = 0.2


class Rate:
    """Turns a growing total into its growth per second since the last reading."""

    def __init__(self) -> None:
        self._time, self._total = time.monotonic(), 0.0

    def __call__(self, total: float) -> float:
        """Note the total, and return its rate."""
        now = time.monotonic()
        rate = (total - self._total) / max(now - self._time, 1e-3)
        self._time, self._total = now, total
        return rate


class Scheduling(NamedTuple):
    """What the kernel has counted for a process, over all its threads."""

    running_s: float
    waiting_s: float
    """Ready to run, with no processor free."""
    turns: int


def scheduling(pid: int) -> Scheduling:
    """All zero for a process that has ended."""
    totals = [0, 0, 0]
    for path in Path(f"/proc/{pid}/task").glob("*/schedstat"):
        with suppress(OSError):
            totals = [a + int(b) for a, b in zip(totals, path.read_text().split(), strict=True)]
    return Scheduling(totals[0] / 1e9, totals[1] / 1e9, totals[2])


def share_awake(pid: int) -> Callable[[], float]:
    """A gauge for a process with one thread: the share of the time in which it had work."""
    rate = Rate()
    return lambda: rate(sum(scheduling(pid)[:2]))


class CpuWatch:
    """Samples gauges, each of which reads 1 when its part of the fabric is at its limit."""

    def __init__(self, gauges: Mapping[str, Callable[[], float]]) -> None:
        controller = Rate()
        self._gauges = dict(gauges)
        self._gauges["the controller"] = lambda: controller(time.process_time())
        for gauge in self._gauges.values():
            gauge()
        self._saturated = dict.fromkeys(self._gauges, 0)
        self._samples = 0

    def sample(self) -> None:
        """Note the load since the last sample."""
        self._samples += 1
        for part, gauge in self._gauges.items():
            self._saturated[part] += gauge() >= _SATURATED

    def warnings(self) -> list[str]:
        """One warning if anything was at its limit for a good part of the run."""
        return [
            f"CPU-bound: {part} could not keep up for much of the run, so these figures measure "
            "the CPU and not the links. Lower the link rates"
            for part, count in self._saturated.items()
            if count > _TOLERATED_SHARE * self._samples
        ][:1]
