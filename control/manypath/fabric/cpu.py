"""Noticing when the processors, and not the links, were the bottleneck.

A busy machine proves nothing: BMv2 fills every core long before it falls behind, and then handles
packets in larger batches. So this looks for parts that never rest, and for packets that wait.

A run is CPU-bound if over 5% of its flows began 20 ms late. So it is if, for a fifth of its time, a
process had work 85% of the time, the embedded switch handled over 4% of its packets 5 ms late, or a
packet in BMv2 waited for a processor as long as a full frame takes on the link.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_SATURATED = 0.85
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
    """What the kernel has counted for a thread."""

    running_s: float
    waiting_s: float
    """Ready to run, with no processor free."""
    turns: int


def scheduling(pid: int) -> dict[str, Scheduling]:
    """For each thread of a process. Empty for one that has ended."""
    threads = {}
    for path in Path(f"/proc/{pid}/task").glob("*/schedstat"):
        with suppress(OSError):
            running_ns, waiting_ns, turns = map(int, path.read_text().split())
            threads[path.parent.name] = Scheduling(running_ns / 1e9, waiting_ns / 1e9, turns)
    return threads


def share_awake(pid: int) -> Callable[[], float]:
    """A gauge of the share of the time in which a process's busiest thread had work."""
    rates: dict[str, Rate] = defaultdict(Rate)

    def gauge() -> float:
        threads = scheduling(pid).items()
        return max((rates[name](t.running_s + t.waiting_s) for name, t in threads), default=0.0)

    return gauge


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
