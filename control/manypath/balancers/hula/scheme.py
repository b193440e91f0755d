"""HULA. Its decisions are in `hula.p4`, and the controller only starts the probes."""

from typing import Any

import numpy as np
from pydantic import Field

from manypath import Link, Pace, Scheme, Seconds, ShortestPaths, Style, format_time

from .driver import PROBE_BYTES, HulaDriver

PAPER_PERIOD_S, PAPER_GAP_S = 200e-6, 100e-6
MOST_PROBE_SHARE = 0.05
"""Of a link. Each can carry a probe for every rack in every period."""
_PERIODS_PER_TAU = 2
_LONGEST_S = 200


class Hula(Scheme):
    """Probes tell every switch its least utilised next hop to each rack, and flowlets take it."""

    style = Style("hula.p4", HulaDriver)
    network: HulaDriver
    reads_utilisation = keeps_first_choice = True

    class Options(Scheme.Options):
        period: Seconds | None = Field(None, ge=1e-6, le=_LONGEST_S)
        """Between a rack's probes."""
        gap: Seconds | None = Field(None, ge=1e-6, le=_LONGEST_S)
        """The pause that starts a flowlet."""
        misses: int = Field(3, ge=2, le=20)
        """The periods without a probe after which a best hop has expired."""

    @classmethod
    def relies_on(cls, options: Any) -> tuple[str, ...]:
        return ("changed switches (flowlets, rate estimators and probes)",)

    def on_start(self) -> None:
        network, options = self.network, self.options
        self._intact = ShortestPaths(self.topology)
        pace = Pace.of(self._intact)
        probing_s = 8 * PROBE_BYTES * len(self.topology.racks) / pace.rate_bps
        default_s = max(pace.data_plane_s(PAPER_PERIOD_S), probing_s / MOST_PROBE_SHARE)
        period_s = options.period or min(default_s, _LONGEST_S)
        gap_s = options.gap or min(pace.data_plane_s(PAPER_GAP_S), _LONGEST_S)
        network.note(
            f"racks probe every {format_time(period_s)}, "
            f"and a pause of over {format_time(gap_s)} starts a flowlet"
        )
        network.set_timers(gap_s, options.misses * period_s, _PERIODS_PER_TAU * period_s)
        self._probed: np.ndarray | None = None
        self._lay_probe_paths()
        network.call_later(0, network.send_probes)
        network.expect_periods()
        self.every(period_s, self._probe, watchdog=True)

    def _probe(self) -> None:
        self.network.count_period(local=True)
        self.network.send_probes()

    def on_link_change(self, link: Link, up: bool) -> None:
        self._lay_probe_paths()

    def _lay_probe_paths(self) -> None:
        """Probes follow the intact network's shortest paths, and find the failures on them.

        Only where none of those is left between two racks do they get new ones, as they would
        from a routing protocol.
        """
        intact, paths = self._intact, ShortestPaths(self.topology, self.network.down_links)
        hops, least = (each.hops[:, self.topology.rack_nodes] for each in (paths, intact))
        needs_detour = (np.isfinite(hops) & (hops > least)).any(axis=1, keepdims=True)
        probed = np.where(needs_detour, paths.leads_to, intact.leads_to)
        if self._probed is None or not np.array_equal(probed, self._probed):
            self._probed = probed
            self.network.set_probe_paths(probed)
        # A switch needs an entry for each rack, but uses it only until it has heard a probe.
        self.network.set_splits(paths.even_splits())
