"""TCP's settings for one trial."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from manypath.drivers.addressing import Addressing
from manypath.errors import InputError
from manypath.packetsim.native import to_ps
from manypath.packetsim.transports.interface import Stated, Transport
from manypath.schemes.wire import TCP
from manypath.text.units import format_time
from manypath.topology.model import DEFAULT_MTU
from manypath.topology.queues import DEFAULT_PACKETS, Depth
from manypath.trial import LINUX_MIN_RTO_S, TCP_HEADER_BYTES, Trial

CONGESTION_CONTROLS = ("reno", "cubic", "dctcp")

_MOST_SUBFLOWS = 8
_LINUX_WINDOW_BYTES, _LARGEST_WINDOW_BYTES = 6 << 20, 1 << 30
_HOPS_THERE_AND_BACK = 32
# Linux's timeout gets a warning where it is over this many times what any packet could take.
_TIMEOUT_OUT_OF_SCALE = 100


class Tcp(Transport):
    """With several subflows, it is MPTCP."""

    folder = Path(__file__).parent
    protocol = TCP
    header_bytes = TCP_HEADER_BYTES

    @cached_property
    def _layout(self) -> Addressing:
        return Addressing.of(self.trial)

    def fitted(self, stated: Stated) -> Trial:
        topology = self.trial.topology.with_mtu(stated.mtu or DEFAULT_MTU)
        trial = replace(
            self.trial, topology=topology, min_rto_s=stated.timeout_s or LINUX_MIN_RTO_S
        )
        return trial.with_queues(stated.buffer or Depth(DEFAULT_PACKETS), stated.marking)

    def check(self) -> None:
        trial, needs = self.trial, self.trial.scheme.needs
        if trial.congestion_control not in CONGESTION_CONTROLS:
            raise InputError(
                f"the packet engine has no congestion control '{trial.congestion_control}'. "
                f"Choose from: {', '.join(CONGESTION_CONTROLS)}"
            )
        if not 1e-6 <= trial.min_rto_s <= 120:
            raise InputError("the packet engine needs a shortest timeout from 1 us to 120 s")
        if not 1 <= needs.subflows <= (1 if needs.host_shim else _MOST_SUBFLOWS):
            raise InputError(
                f"the packet engine needs 1 to {_MOST_SUBFLOWS} subflows, and only 1 with a shim"
                " in the hosts"
            )
        # With one segment, each would wait for a delayed ACK.
        least_bytes, window_bytes = 2 * self.payload_bytes, trial.receive_window_bytes
        if window_bytes is not None and not least_bytes <= window_bytes <= _LARGEST_WINDOW_BYTES:
            raise InputError(
                f"--receive-window is {window_bytes} bytes, and TCP needs from two segments "
                f"({least_bytes} bytes) to 1 GiB"
            )

    def settings(self) -> list[int]:
        trial, needs = self.trial, self.trial.scheme.needs
        stated_bytes = trial.receive_window_bytes or 0
        shared_bytes, own_bytes = (0, stated_bytes) if needs.own_windows else (stated_bytes, 0)
        return [
            CONGESTION_CONTROLS.index(trial.congestion_control),
            needs.subflows,
            needs.coupled,
            shared_bytes or self._ample_window_bytes(),
            own_bytes,
            self.payload_bytes,
            to_ps(trial.min_rto_s),
        ]

    def _ample_window_bytes(self) -> int:
        """Linux's largest window, or more on a network that it would not fill."""
        topology = self.trial.topology
        on_wire_bytes = float(topology.rates_bps.max() / 8 * topology.delays_s.max())
        window_bytes = _HOPS_THERE_AND_BACK * on_wire_bytes + 4 * self._layout.buffer_bytes
        return int(np.clip(window_bytes, _LINUX_WINDOW_BYTES, _LARGEST_WINDOW_BYTES))

    def warnings(self, flows_timed_out: int, counters: Mapping[str, int]) -> list[str]:
        hop_s = self._layout.slowest_hop_s
        is_out_of_scale = hop_s * _TIMEOUT_OUT_OF_SCALE < LINUX_MIN_RTO_S
        if not (flows_timed_out and is_out_of_scale and self.trial.min_rto_s == LINUX_MIN_RTO_S):
            return []
        return [
            f"{flows_timed_out} of the flows waited for Linux's timeout of "
            f"{format_time(LINUX_MIN_RTO_S)}, which rules the tail at these rates. "
            "Datacenters set --min-rto from 1ms to 10ms"
        ]
