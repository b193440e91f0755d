"""DRILL. Its decisions are in `drill.p4`, and the controller only finds the symmetric groups."""

from typing import Any

from pydantic import Field

from manypath import Ecmp, ShortestPaths, Style, capacities_bps

from .driver import DrillDriver
from .symmetry import symmetric_groups


class Drill(Ecmp):
    """Every switch sends each packet to the shortest of a few of its own queues."""

    style = Style("drill.p4", DrillDriver)
    network: DrillDriver

    class Options(Ecmp.Options):
        samples: int = Field(2, ge=1, le=4)
        """The paper's d: the queues that are drawn at random for each packet."""
        memory: bool = True
        """The paper's m = 1: the last packet's queue is compared too."""
        groups: bool = True
        """Hash flows to symmetric groups of paths. False spreads each over all its paths."""

    @classmethod
    def relies_on(cls, options: Any) -> tuple[str, ...]:
        return ("changed switches (queue lengths at ingress)", "hosts that bear reordering")

    def on_start(self) -> None:
        self.network.set_samples(self.options.samples, self.options.memory)
        super().on_start()

    def reroute(self) -> None:
        if not self.options.groups:
            super().reroute()
            return
        self.paths = ShortestPaths(self.topology, self.network.down_links)
        self.network.set_hop_groups(capacities_bps(self.paths), symmetric_groups(self.paths))
