"""The driver of a program whose racks report flows, and hold them in a table `flows`."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from operator import itemgetter
from typing import Any

import finsy as fy

from manypath.drivers.entries import Key, Placed, table_entry
from manypath.drivers.layers.plain import LINGER_S as LINGER_S
from manypath.drivers.layers.plain import Pin as Pin
from manypath.drivers.layers.tracking import Tracked as Tracked
from manypath.drivers.layers.tracking import TrackingDriver
from manypath.schemes.wire import FiveTuple

_MATCH_FIELDS = itemgetter("src", "dst", "protocol", "src_port", "dst_port")
_REPORTS = fy.P4DigestEntry(
    "flow_report_t", max_list_size=256, max_timeout_ns=1_000_000, ack_timeout_ns=500_000_000
)


class Driver(TrackingDriver):
    """Hears of flows from the digests of `flow_report.p4`, and from entries that time out."""

    def report_flows(self) -> list[Placed]:
        """The entries that switch the racks' digests on, where the scheme wants them."""
        racks = self.topology.racks if self.choice.tracks_flows else ()
        return [Placed(0, rack, _REPORTS) for rack in racks]

    def flow_entry(
        self, key: FiveTuple, action: fy.P4TableAction, *, first: bool = False, **more: Any
    ) -> fy.P4TableEntry:
        """An entry of the table `flows`. The one at the `first` switch notices a silent end."""
        if first:
            more["idle_timeout_ns"] = round(self.layout.needs.flow_idle_s * 1e9)
        return table_entry("flows", _match_of(key), action, **more)

    def read_flow_counters(self, flows: Collection[Tracked]) -> dict[FiveTuple, int]:
        """What the flows' own racks have counted."""
        by_rack: dict[str, dict[Key, FiveTuple]] = defaultdict(dict)
        for tracked in flows:
            by_rack[self.topology.rack_of[tracked.flow.src]][tracked.entry_key] = tracked.key
        wanted = {rack: list(keys) for rack, keys in by_rack.items()}
        return {
            by_rack[rack][key]: count
            for rack, counts in self.side.read_entry_counters("flow_counter", wanted).items()
            for key, count in counts.items()
        }

    # Listener

    def on_digest(self, switch: str, reports: list[Any]) -> None:
        self.post(self._hear_reports, reports)

    def _hear_reports(self, reports: list[Any]) -> None:
        for report in reports:
            key = tuple.__new__(FiveTuple, _MATCH_FIELDS(report))
            if report["ended"]:
                self.flow_ended(key)
            else:
                self.flow_began(key, report["label"])

    def on_idle(self, switch: str, entries: list[fy.P4TableEntry]) -> None:
        for entry in entries:
            if entry.table_id == "flows" and entry.match:
                self.post(lambda key: self.flow_ended(key, idle=True), _five_tuple(entry.match))


def _match_of(key: FiveTuple) -> dict[str, int]:
    src, dst, protocol, src_port, dst_port = key
    return {
        "src": src,
        "dst": dst,
        "protocol": protocol,
        "src_port": src_port,
        "dst_port": dst_port,
    }


def _five_tuple(fields: Mapping[str, Any]) -> FiveTuple:
    return FiveTuple(*map(int, _MATCH_FIELDS(fields)))
