"""CONGA. Its decisions are in `conga.p4`, and the controller only routes around failures."""

from typing import Any

from pydantic import Field

from manypath import Ecmp, Pace, Seconds, ShortestPaths, Style, Topology, format_time

from .driver import MOST_UPLINKS, CongaDriver, uplinks_of

PAPER_GAP_S, PAPER_TAU_S, PAPER_FADE_S = 500e-6, 160e-6, 10e-3
_LONGEST_S = 500


class Conga(Ecmp):
    """Leaves send each flowlet up the uplink whose paths they know to be least congested."""

    style = Style("conga.p4", CongaDriver)
    network: CongaDriver
    reads_utilisation = keeps_first_choice = True

    class Options(Ecmp.Options):
        gap: Seconds | None = Field(None, ge=1e-6, le=_LONGEST_S)
        """The pause that starts a flowlet."""
        tau: Seconds | None = Field(None, ge=1e-6, le=_LONGEST_S)
        """The rate estimators' time constant."""
        fade: Seconds | None = Field(None, ge=1e-6, le=_LONGEST_S)
        """The time in which a metric that is not renewed halves."""
        bits: int = Field(3, ge=1, le=8)
        """Of a metric."""

    @classmethod
    def misfit(cls, topology: Topology, options: Any) -> str | None:
        for link in topology.links[::2]:
            leaves = (link.src in topology.rack_index) + (link.dst in topology.rack_index)
            if topology.is_switch_link[link.id] and leaves != 1:
                if topology.host_behind:
                    return (
                        "it is for two tiers, and hosts with several links make one more. "
                        "Use hula, which takes any number"
                    )
                return (
                    f"it is for two tiers, and the link {link.src}-{link.dst} does not join a leaf "
                    "to a spine. Use hula, which takes any number"
                )
        for leaf in topology.racks:
            if (count := len(uplinks_of(topology, leaf))) > MOST_UPLINKS:
                return f"its tag numbers {MOST_UPLINKS} uplinks, and {leaf} has {count}. Use hula"
        return None

    @classmethod
    def relies_on(cls, options: Any) -> tuple[str, ...]:
        return ("changed switches (flowlets, rate estimators and a tag)",)

    def on_start(self) -> None:
        super().on_start()
        pace, options = Pace.of(ShortestPaths(self.topology)), self.options
        gap_s = options.gap or min(pace.data_plane_s(PAPER_GAP_S), _LONGEST_S)
        tau_s = options.tau or min(pace.data_plane_s(PAPER_TAU_S), _LONGEST_S)
        fade_s = options.fade or min(tau_s * PAPER_FADE_S / PAPER_TAU_S, _LONGEST_S)
        self.network.note(
            f"a pause of over {format_time(gap_s)} starts a flowlet, rates are averaged over "
            f"{format_time(tau_s)}, and an old metric halves every {format_time(fade_s)}"
        )
        self.network.set_timers(gap_s, tau_s, fade_s, options.bits)

    def reroute(self) -> None:
        super().reroute()
        self.network.set_uplinks(self.paths)
