"""Adaptive routing. Its decisions are in `adaptive.p4`, and the controller only sets the grades."""

from typing import Any

from pydantic import Field

from manypath import Ecmp, HopDriver, Style

_GRADES = ("first", 1), ("second", 2), ("third", 4)


class AdaptiveDriver(HopDriver):
    """Switches grade their own queues."""

    def configure(self) -> None:
        super().configure()
        self.watch_queues()

    def set_grades(self, first_share: float) -> None:
        """A queue gets a worse grade at this share of a full one, and at 2 and 4 times it."""
        full = self.full_queue_ticks()
        self.set_default(
            "settings", "set_grades", **{n: round(k * first_share * full) for n, k in _GRADES}
        )


class Adaptive(Ecmp):
    """Every switch sends each packet to one of its least loaded ports, by graded queue lengths."""

    style = Style("adaptive.p4", AdaptiveDriver)
    network: AdaptiveDriver

    class Options(Ecmp.Options):
        grade: float = Field(0.05, gt=0, le=0.25)
        """The share of a full queue at which the best grade ends. The next end at 2 and 4 times."""

    @classmethod
    def relies_on(cls, options: Any) -> tuple[str, ...]:
        return ("changed switches (queue lengths at ingress)", "hosts that bear reordering")

    def on_start(self) -> None:
        self.network.set_grades(self.options.grade)
        super().on_start()
