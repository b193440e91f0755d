"""Following flows from their start to their end, however a driver hears of those."""

from abc import abstractmethod
from collections import OrderedDict
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from manypath.drivers.entries import Key
from manypath.drivers.layers.plain import LINGER_S, Pin, PlainDriver, growth
from manypath.drivers.side import Side
from manypath.schemes.interface import Flow
from manypath.schemes.registry import SchemeChoice
from manypath.schemes.wire import TCP, FiveTuple, declared_size
from manypath.topology.model import Route

_LINGER_SLACK = 1 / 128
# Fewer than it takes for a workload's ports to come round again.
_MOST_REMEMBERED = 100_000


@dataclass(eq=False)
class Tracked:
    """A flow that has been reported. It owns that flow's entries."""

    flow: Flow
    key: FiveTuple
    pin: Pin | None = None
    in_effect: list[tuple[float, Pin | None]] = field(default_factory=list)
    """The last few pins, each with the time at which it reached the switches."""
    sent_bytes: float = 0.0
    last_count: int = 0
    """Its counter's last reading, which a switch's restart sets back."""
    was_metered: bool = False
    ended: bool = False
    refused: bool = False

    @property
    def entry_key(self) -> Key:
        """What its entries in the table `flows` are known by."""
        return flow_key(self.key)


def flow_key(key: FiveTuple) -> Key:
    """`key_of` an entry of the table `flows`."""
    src, dst, protocol, src_port, dst_port = key
    fields = ("dst", dst), ("dst_port", dst_port), ("protocol", protocol), ("src", src)
    return ("flows", *fields, ("src_port", src_port))


class TrackingDriver(PlainDriver):
    """A subclass calls `flow_began` and `flow_ended`, on whatever signs its transport gives."""

    def __init__(self, side: Side, choice: SchemeChoice, seed: int, duration_s: float) -> None:
        super().__init__(side, choice, seed, duration_s)
        self.tracked: dict[FiveTuple, Tracked] = {}
        self.running: dict[Flow, Tracked] = {}
        self._ended: OrderedDict[FiveTuple, float] = OrderedDict()
        self._leaving: list[Tracked] = []
        self._leaving_since_s = 0.0
        self._flows_seen = 0

    @abstractmethod
    def place(self, tracked: Tracked) -> None:
        """Install a flow's entries, for its pin or just to count it."""

    @abstractmethod
    def read_flow_counters(self, flows: Collection[Tracked]) -> dict[FiveTuple, int]:
        """The bytes that have been counted for these flows."""

    def pin_at(self, key: FiveTuple, time_s: float) -> Pin | None:
        pins = self.tracked[key].in_effect if key in self.tracked else []
        return next((pin for since_s, pin in reversed(pins) if since_s <= time_s), None)

    def was_metered(self, key: FiveTuple) -> bool:
        return key in self.tracked and self.tracked[key].was_metered

    def pin(self, flow: Flow, pin: Pin | None) -> None:
        """Carry out an order for one flow."""
        self.count("orders")
        tracked = self.running.get(flow)
        if tracked is None or tracked.refused or tracked.pin == pin:
            return
        before = self.route_before_order(flow)
        tracked.pin = pin
        self.reach.given += 1
        self.count_move(flow, before)
        self.place(tracked)

        def in_effect(time_s: float) -> None:
            tracked.in_effect = [*tracked.in_effect[-3:], (time_s, tracked.pin and pin)]
            if not tracked.ended:
                self.reach.flow_steered(flow.id, time_s)

        self.after_writing(in_effect)

    def flow_began(self, key: FiveTuple, label: int) -> None:
        """A flow was reported, perhaps not for the first time."""
        if key in self.tracked or key.src_ip not in self.host_at or key.dst_ip not in self.host_at:
            return
        if key in self._ended and self.now() < self._ended[key] + LINGER_S:
            return  # A late retransmission.
        declared = declared_size(label) if self.layout.needs.declared_sizes else None
        flow = Flow(self._flows_seen, self.host_at[key.src_ip], self.host_at[key.dst_ip], declared)
        self._flows_seen += 1
        tracked = self.tracked[key] = self.running[flow] = Tracked(flow, key)
        self.count("events")
        self.starting = flow
        self.scheme.on_flow_start(flow)
        self.starting = None
        if tracked.pin is None:
            self.place(tracked)

    def flow_ended(self, key: FiveTuple, *, idle: bool = False) -> None:
        """A flow closed or fell silent."""
        tracked = self.tracked.get(key)
        if tracked is None or tracked.ended:
            return
        tracked.ended = True
        self.reach.flow_ended(tracked.flow.id, self.now())
        self.count("events")
        self.scheme.on_flow_end(tracked.flow)
        del self.running[tracked.flow]
        if idle:
            self.call_later(0, lambda: self.forget(tracked))
            return
        # The other transports close only when all has arrived, and use their ports again sooner.
        if self.linger_s < LINGER_S and key.protocol == TCP:
            self._ended[key] = self.now()
            if len(self._ended) > _MOST_REMEMBERED:
                self._ended.popitem(last=False)
        self._forget_later(tracked)

    def _forget_later(self, tracked: Tracked) -> None:
        """Flows that end at about the same time leave the tables in one write."""
        now_s, slack_s = self.now(), self.linger_s * _LINGER_SLACK
        if not self._leaving or now_s > self._leaving_since_s + slack_s:
            self._leaving, self._leaving_since_s = [], now_s
            self.call_later(self.linger_s + slack_s, partial(self._forget_all, self._leaving))
        self._leaving.append(tracked)

    def _forget_all(self, flows: list[Tracked]) -> None:
        while flows:
            self.forget(flows.pop())

    def forget(self, tracked: Tracked) -> None:
        """Remove all trace of a flow."""
        del self.tracked[tracked.key]
        self.install(tracked, [])

    def on_refused(self, switch: str, owner: Any, reason: str) -> None:
        if not isinstance(owner, Tracked):
            return super().on_refused(switch, owner, reason)
        self.on_warning("a flow table was full, so some flows were neither pinned nor counted")
        return self.post(self._give_up, owner)

    def _give_up(self, tracked: Tracked) -> None:
        if tracked.refused:
            return
        self.count("flows_refused")
        tracked.refused, tracked.pin, tracked.in_effect = True, None, []
        self.install(tracked, [])
        # With no entry to time out, it is ended here. If it is still running, it is reported anew.
        self.call_later(
            self.layout.needs.flow_idle_s,
            lambda: None if tracked.ended else self.flow_ended(tracked.key, idle=True),
        )

    # Network

    def flow_bytes(self, flows: Collection[Flow] | None = None) -> dict[Flow, float]:
        named = self.running if flows is None else flows
        wanted = [self.running[flow] for flow in named if flow in self.running]
        counts = self.read_flow_counters(wanted)
        self.count("readings", len(wanted))
        for tracked in wanted:
            count = counts.get(tracked.key, tracked.last_count)
            tracked.sent_bytes += growth(tracked.last_count, count)
            tracked.last_count = count
        return {tracked.flow: tracked.sent_bytes for tracked in wanted}

    def route_of(self, flow: Flow) -> Route | None:
        tracked = self.running.get(flow)
        return self.follow(flow.src, flow.dst, tracked.key, tracked.pin) if tracked else None

    def release(self, flow: Flow) -> None:
        self.pin(flow, None)
