"""What a `tpm` spec can set, and the times that follow from the link rate."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from manypath.schemes.interface import Scheme
from manypath.schemes.pace import Pace
from manypath.schemes.tpm.tree_search import SearchSettings
from manypath.text.units import Seconds
from manypath.topology.model import Topology
from manypath.topology.paths import ShortestPaths

Period = Annotated[Seconds, Field(ge=1e-5)]

_LONG_LIVED_BYTES = 125_000  # the thesis's 1 ms at 1 Gb/s
_SHORTEST_CHECK_S = 0.05


class _OnlineOptions(Scheme.Options):
    selection: Literal["lul", "lut", "lup"] = "lul"
    """A path's cost. `lul`: the most flows per unit of rate on any of its links. `lut`: the flows
    on its tree. `lup`: those on the path itself."""
    database: Literal["local", "global"] = "local"
    """Count the flows that one rack sends, or all. Queries cost nothing, as in the thesis."""
    ties: Literal["uniform", "shortest"] = "uniform"
    """Among paths of equal cost, choose any, or one of the shortest."""
    tracking: Literal["end", "never", "timer", "periodic"] = "end"
    """When a flow stops counting. `periodic` is at the first poll that misses it."""
    tracking_time: Period | None = None
    """How long `timer` counts a flow, or how often `periodic` looks: the time that the slowest link
    takes for 125 kB."""
    migrate: Literal["off", "single", "random"] = "off"
    """Start all flows on a single tree, or hash them over all. Only long-lived ones are then
    counted and placed."""
    priority: bool = False
    """Flows go first in every queue until they are long-lived."""
    long_lived: Period | None = None
    """The age at which a flow migrates and loses its priority: the time of 125 kB."""
    flowlet: Period | None = None
    """A flow that pauses for this long has its path chosen again. Left out, none does."""
    stall: Period | None = None
    """How often flows are checked for having stopped: a buffer's time, within 50 to 400 ms, scaled
    to the network."""
    probe_timeout: Period | None = None
    """Two buffers' time, at least that 50 ms, plus ten link delays."""
    replan: Period | None = None
    """Search again once the links have changed and then been steady for this long. The new trees
    get unused VLAN ids, and one that is found again keeps its id and its flows."""
    untagged: str = ""
    """Hosts that do not take part, as `h0+h5`. Their flows stay on the default tree. Not with
    `migrate`."""
    trees: Path | None = None
    """A file from `manypath plan trees`. Without one, the search runs first."""


class TpmOptions(SearchSettings, _OnlineOptions):
    """The online options, then those of the search."""

    @model_validator(mode="after")
    def _refuse_idle_options(self) -> Self:
        if self.tracking_time and self.tracking not in ("timer", "periodic"):
            raise ValueError("tracking_time needs tracking=timer or tracking=periodic")
        if self.long_lived and not self.ages_flows:
            raise ValueError("long_lived needs migrate or priority")
        if self.untagged and self.migrate != "off":
            raise ValueError("untagged cannot go with migrate, which tags every host's new flows")
        searching = sorted(self.model_fields_set & SearchSettings.model_fields.keys())
        if self.trees and searching and not self.replan:
            raise ValueError(f"{searching[0]} sets the search, and with trees=FILE there is none")
        return self

    @property
    def ages_flows(self) -> bool:
        """Whether anything happens to a flow when it becomes long-lived."""
        return self.priority or self.migrate != "off"


class Timing(NamedTuple):
    """The timers of one run."""

    long_lived_s: float
    tracking_s: float
    stall_s: float
    probe_timeout_s: float


def choose_timing(options: TpmOptions, topology: Topology, buffer_packets: int = 150) -> Timing:
    """Fill in the timers that the options leave open, from the slowest link and its queue."""
    byte_s = 8 / float(topology.rates_bps.min())
    long_lived_s, buffer_s = (
        _LONG_LIVED_BYTES * byte_s,
        buffer_packets * topology.frame_bytes * byte_s,
    )
    shortest_s = Pace.of(ShortestPaths(topology)).period_s(_SHORTEST_CHECK_S)
    travel_s = 10 * float(topology.delays_s.max())
    return Timing(
        long_lived_s=options.long_lived or long_lived_s,
        tracking_s=options.tracking_time or long_lived_s,
        # Two checks must fit in the second after which a silent flowlet is forgotten.
        stall_s=options.stall or min(max(buffer_s, shortest_s), 0.4),
        probe_timeout_s=options.probe_timeout or max(2 * buffer_s, shortest_s) + travel_s,
    )
