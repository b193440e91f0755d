"""A side with a clock that tests turn by hand, and switches in memory joined by function calls."""

import heapq
import itertools
from collections import defaultdict, deque

import finsy as fy
from finsy.proto import p4r

from manypath.drivers.addressing import CPU_PORT, Addressing
from manypath.drivers.choice import driver_of
from manypath.drivers.entries import key_of
from manypath.drivers.side import Side
from manypath.schemes.interface import ControlLoad
from manypath.schemes.registry import SchemeChoice
from manypath.switch.offline import OfflineSwitch


class MemoryShim:
    def __init__(self):
        self.addresses, self.pins, self.counts = {}, {}, {}

    def listen(self, handler):
        self.tell = handler

    def set_address(self, src_ip, dst_ip, start):
        self.addresses[src_ip, dst_ip] = start

    def pin(self, key, start):
        self.pins[key] = start

    def forget(self, key):
        self.pins.pop(key, None)

    def sent_bytes(self, keys):
        return {key: self.counts[key] for key in keys if key in self.counts}


class MemorySide(Side):
    def __init__(self, layout):
        super().__init__(layout)
        self.time_s = 0.0
        self.held = defaultdict(dict)
        self.written = []
        self.cut = set()
        self.shim = MemoryShim()
        self._timers, self._soon, self._order = [], deque(), itertools.count()
        self._at_hosts = lambda host, frame: None

    def connect(self, program, listener):
        self._listener, self._names = listener, fy.P4Schema(program.p4info)
        self.switches = {
            name: OfflineSwitch(*program, cpu_port=CPU_PORT, priority_queues=2)
            for name in self.layout.topology.switches
        }

    def now(self):
        return self.time_s

    def call_later(self, delay_s, handler):
        heapq.heappush(self._timers, (self.time_s + delay_s, next(self._order), handler))

    def call_soon(self, handler):
        self._soon.append(handler)

    def advance(self, seconds=0.0):
        end_s = self.time_s + seconds
        while self._soon or (self._timers and self._timers[0][0] <= end_s):
            if self._soon:
                self._soon.popleft()()
            else:
                self.time_s, _, handler = heapq.heappop(self._timers)
                handler()
        self.time_s = end_s
        if self._listener.error:
            raise self._listener.error

    def write(self, changes, when_done):
        for (switch, key), (_, entry, _) in sorted(changes.items(), key=lambda item: item[1].stage):
            old = self.held[switch].pop(key, None)
            if entry:
                self.held[switch][key] = entry
            if entry != old:
                verb = "MODIFY" if entry and old else "INSERT" if entry else "DELETE"
                self.written.append((switch, key[0], verb))
                if isinstance(entry, fy.P4DigestEntry):  # Its batching would use the real clock.
                    entry = fy.P4DigestEntry(entry.digest_id, max_list_size=1)
                entity = (entry or old).encode(self._names)
                self.switches[switch].write(p4r.Update(type=verb, entity=entity))
        when_done(self.time_s)

    def _read(self, switch, query):
        found = self.switches[switch].read(query.encode(self._names))
        return [type(query).decode(entity, self._names) for entity in found]

    def read_counters(self, counter, indices):
        return {
            switch: {
                index: self._read(switch, fy.P4CounterEntry(counter, index=index))[0].byte_count
                for index in wanted
            }
            for switch, wanted in indices.items()
        }

    def read_entry_counters(self, counter, keys):
        return {
            switch: {
                key_of(entry.table_entry): entry.byte_count
                for entry in self._read(switch, fy.P4DirectCounterEntry(counter))
                if key_of(entry.table_entry) in wanted
            }
            for switch, wanted in keys.items()
        }

    def control_load(self, counters):
        return ControlLoad(0.0, 0.0)

    def listen_at_hosts(self, handler):
        self._at_hosts = handler

    def host_shim(self):
        return self.shim

    def send_packet(self, switch, frame):
        self.call_soon(lambda: self._carry(switch, CPU_PORT, frame, [switch]))

    def send_from_host(self, host, frame):
        def deliver():
            for path, arrived in self.send(host, frame):
                self._at_hosts(path[-1], arrived)

        self.call_soon(deliver)

    def send(self, host, frame):
        """Each copy that reaches a host, with the nodes that it passed."""
        link = self.layout.topology.uplink[host]
        return self._carry(link.dst, link.dst_port, bytes(frame), [host, link.dst])

    def _carry(self, node, port, frame, path):
        topology = self.layout.topology
        if node in topology.host_index:
            return [(path, frame)]
        switch, arrivals = self.switches[node], []
        sent = switch.inject(port, frame, self.time_s)
        while switch.messages:
            message = switch.messages.pop(0)
            if message.HasField("digest"):
                digest = fy.P4DigestList.decode(message, self._names)
                self._listener.on_digest(node, digest.data)
            else:
                self._listener.on_packet(node, message.packet.payload)
        for out, copy in sent:
            for link in topology.links_from[node]:
                if link.src_port == out and link.id & ~1 not in self.cut:
                    arrivals += self._carry(link.dst, link.dst_port, copy, [*path, link.dst])
        return arrivals


def drive(topology, scheme):
    """A driver whose scheme has given its first orders, and its side."""
    choice = SchemeChoice(scheme.__name__, scheme, scheme.Options())
    side = MemorySide(Addressing(topology, choice.needs))
    driver = driver_of(choice)(side, choice, 1, 10.0)
    driver.begin(lambda _: None)
    side.advance()
    return driver, side
