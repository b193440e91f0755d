"""Python's handle on the compiled event loop: commands in, events and counters out."""

import math
from collections.abc import Collection, Iterable

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.degradation import LinkChange
from manypath.jit import entry_point
from manypath.sim import events
from manypath.sim.forwarding import HASHED, Forwarding, empty_forwarding
from manypath.sim.state import FREE, enlarge, new_state
from manypath.topology.model import Route
from manypath.trial import Trial

_NO_COMMANDS = np.zeros(0)


class Fluid:
    """The flows and links of one run. Commands take effect at `now_s`."""

    def __init__(self, trial: Trial) -> None:
        self.now_s = 0.0
        self.state, self._allocation = new_state(trial)
        self.tables = empty_forwarding(trial.topology, trial.scheme.style, trial.seed)
        self._commands: list[float] = []
        self._stale_routes = False
        self._quiet_until_s = 0.0
        self._most_hops, self._most_links = 2, 0
        self._advance = entry_point(
            events.advance, self.state, self._allocation, self.tables, _NO_COMMANDS, 0.0, 0.0
        )
        self._make_room(1)

    def advance(self, until_s: float) -> tuple[int, int, int]:
        """Run towards `until_s`. Returns why it stopped, and the slot and row of any flow."""
        if self._stale_routes:
            self._stale_routes = False
            self._commands += (events.REROUTE_ALL, 0, 0, 0, 0, 0)
        commands = _NO_COMMANDS
        if self._commands:
            commands = np.array(self._commands, np.float64)
            self._commands.clear()
        elif until_s < self._quiet_until_s:
            self.now_s = until_s
            return events.REACHED, 0, 0
        why, slot, row, self.now_s, self._quiet_until_s = self._advance(
            self.state, self._allocation, self.tables, commands, self.now_s, until_s
        )
        if why == events.FULL:
            self._make_room(2 * len(self.state.slots))
        return why, slot, row

    def steer(
        self,
        slot: int,
        route: Route = (),
        tree: int = HASHED,
        priority: bool = False,
        rate_bps: float | None = None,
    ) -> None:
        """Give a flow a route or a tree. With neither, it follows the switches' tables."""
        self._allow_hops(len(route))
        limit = math.inf if rate_bps is None else rate_bps / 8
        self._commands += (events.STEER, slot, tree, priority, limit, len(route), *route)

    def stop(self, slots: Ints) -> None:
        """Cut these flows short, at once."""
        for slot in slots.tolist():
            self._commands += (events.STOP, slot, 0, 0, 0, 0)
        self.advance(self.now_s)

    def use_tables(self, tables: Forwarding, most_hops: int, most_links: int = 0) -> None:
        """Replace the switches' tables by some that give no path of more than `most_hops` links,
        and spray no flow over more than `most_links`."""
        self._allow_hops(most_hops, most_links)
        self.tables, self._stale_routes = tables, True

    def set_down_links(self, links: Collection[int]) -> None:
        """These links are down, and all others up."""
        self.state.links["down"] = False
        self.state.links["down"][list(links)] = True
        self._stale_routes = True

    def set_rates(self, changes: Iterable[LinkChange]) -> None:
        """Slow these links, or restore them. One that has no limit keeps none."""
        for link, rate_bps, _ in changes:
            if self.state.links["capacity"][link.id] < math.inf:
                self._commands += (events.SET_RATE, 0, link.id, 0, rate_bps / 8, 0)

    def end_when_done(self) -> None:
        """Have `advance` report when no flow is left."""
        self.state.run["ends_when_done"] = True
        self._quiet_until_s = 0.0

    def running_slots(self) -> Ints:
        """The slots of the connections that are open."""
        return np.flatnonzero(self.state.slots["stage"] != FREE)

    def link_bytes(self) -> Floats:
        """The bytes that have crossed each link."""
        links = self.state.links
        carried: Floats = links["carried"] + links["load"] * (self.now_s - links["since_s"])
        return carried

    def sent_bytes(self, slot: int) -> float:
        """The bytes, with headers, that a slot's connection has sent, also just after its end."""
        sent, rate, since_s = self._progress
        return sent[slot] + rate[slot] * (self.now_s - since_s[slot])

    def delivered_bytes(self) -> Floats:
        """The payload that each flow has delivered so far."""
        slots = self.state.slots[self.running_slots()]
        sent = slots["sent"] + slots["rate"] * (self.now_s - slots["since_s"])
        delivered: Floats = self.state.flows["delivered_bytes"].astype(np.float64)
        own = np.minimum(sent, slots["size"]) - slots["earlier"]
        delivered[slots["row"]] = own / self.state.run["wire_factor"]
        return delivered

    def rack_bytes(self) -> Floats:
        """`[source rack, destination rack]`: the bytes that all flows so far have sent."""
        slots, racks = self.state.slots[self.running_slots()], self.tables.hosts["rack"]
        flows = self.state.flows[slots["row"]]
        sent = slots["sent"] + slots["rate"] * (self.now_s - slots["since_s"])
        totals = self.state.rack_bytes.copy()
        np.add.at(totals, (racks[flows["src"]], racks[flows["dst"]]), sent)
        return totals

    def _allow_hops(self, hops: int, links: int = 0) -> None:
        if hops > self._most_hops or links > self._most_links:
            self._most_hops = max(self._most_hops, hops)
            self._most_links = max(self._most_links, links)
            self._make_room(len(self.state.slots))

    def _make_room(self, slots: int) -> None:
        self.state, self._allocation = enlarge(
            self.state, self._allocation, slots, self._most_hops, self._most_links
        )
        # A memoryview gives one number several times faster than its array does.
        self._progress = [self.state.slots[name].data for name in ("sent", "rate", "since_s")]
