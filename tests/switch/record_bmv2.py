"""Record BMv2's answers to each case: `python tests/switch/record_bmv2.py [PROGRAM...]`.

An answer holds what came out for each packet, the packet-ins and digests, and the switch's
state at the end. A new program needs a line in CASES.
"""

import gzip
import hashlib
import json
import random
import sys

import grpc
import switch_cases
import switch_product_cases
from finsy.proto import p4r
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format
from switch_support import (
    CPU_PORT,
    DEVICE_ID,
    HERE,
    Client,
    Program,
    connect,
    server,
    until,
    why_no_bmv2,
)

FORMAT = 1
QUIET_S = 0.5  # BMv2's stream messages have no end marker
PRODUCT = HERE.parents[1] / "p4src"
BALANCERS = HERE.parents[1] / "control/manypath/balancers"
CASES = {
    "arithmetic": (Program("arithmetic"), switch_cases.arithmetic),
    "parsing": (Program("parsing"), switch_cases.parsing),
    "unions": (Program("unions"), switch_cases.unions),
    "matching": (Program("matching"), switch_cases.matching),
    "externs": (Program("externs"), switch_cases.externs),
    "replication": (Program("replication"), switch_cases.replication),
    "weighted_group": (Program("weighted_group", PRODUCT), switch_product_cases.weighted_group),
    "vlan_tree": (Program("vlan_tree", PRODUCT), switch_product_cases.vlan_tree),
    "port_address": (Program("port_address", PRODUCT), switch_product_cases.port_address),
    "redraws": (Program("weighted_group", PRODUCT), switch_product_cases.redraws),
    **{
        name: (Program(name, BALANCERS / name), getattr(switch_product_cases, name))
        for name in ("conga", "hula", "drill", "adaptive")
    },
}


def _packet_message():
    """BMv2's PacketStreamRequest and PacketStreamResponse, which have the same fields."""
    file = descriptor_pb2.FileDescriptorProto(name="packet.proto", syntax="proto3")
    message, kinds = file.message_type.add(name="Packet"), descriptor_pb2.FieldDescriptorProto
    message.field.add(name="device_id", number=2, type=kinds.TYPE_UINT64)
    message.field.add(name="port", number=3, type=kinds.TYPE_UINT32)
    message.field.add(name="packet", number=4, type=kinds.TYPE_BYTES)
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Packet"))


Packet = _packet_message()


class Bmv2(Client):
    """With the methods of OfflineSwitch."""

    def __init__(self, folder):
        super().__init__(f"unix:{folder}/control")
        self._exchange = connect(f"unix:{folder}/data").stream_stream(
            "/p4.bm.DataplaneInterface/PacketStream", Packet.SerializeToString, Packet.FromString
        )

    def load(self, program):
        super().load(program)
        until(self._is_ready)

    def _is_ready(self):
        try:
            return list(self._exchange(iter([]))) == []
        except grpc.RpcError:
            return False

    def inject(self, port, frame):
        # BMv2 ends the call once the packet and all its copies have left.
        replies = self._exchange(iter([Packet(device_id=DEVICE_ID, port=port, packet=frame)]))
        return [(reply.port, reply.packet) for reply in replies]

    @property
    def messages(self):
        return list(iter(lambda: self.receive(QUIET_S), None))


def _as_text(message):
    return text_format.MessageToString(message, as_one_line=True, print_unknown_fields=True)


def _state(switch, p4info):
    queries = []
    for table in p4info.tables:
        table_id = table.preamble.id
        queries.append(p4r.Entity(table_entry={"table_id": table_id}))
        if not table.implementation_id:
            queries.append(
                p4r.Entity(table_entry={"table_id": table_id, "is_default_action": True})
            )
    for counter in p4info.direct_counters:
        key = {"table_id": counter.direct_table_id}
        queries.append(p4r.Entity(direct_counter_entry={"table_entry": key}))
    for meter in p4info.direct_meters:
        key = {"table_id": meter.direct_table_id}
        queries.append(p4r.Entity(direct_meter_entry={"table_entry": key}))
    queries += [
        p4r.Entity(counter_entry={}),
        p4r.Entity(meter_entry={}),
    ]
    entities = [entity for query in queries for entity in switch.read(query)]
    # BMv2 reads back a constant entry's open range, which should be left out.
    for fields in (entity.table_entry.match for entity in entities):
        for field in [f for f in fields if (f.range.low, f.range.high) == (b"\0", b"\x0f\xff")]:
            fields.remove(field)
    return sorted(map(_as_text, entities))


def answers(name, switch):
    """Play a case to a switch that has its program loaded."""
    program, case = CASES[name]
    sent, outputs = hashlib.sha256(), []
    for step in case(random.Random(name)):
        if not isinstance(step, tuple):
            switch.write(program.update(step))
            continue
        port, frame = step
        sent.update(repr((port, bytes(frame))).encode())
        # BMv2's ports race each other, so copies have no order.
        copies = sorted(copy for copy in switch.inject(port, bytes(frame)) if copy[0] != CPU_PORT)
        outputs.append(" ".join(f"{out}:{data.hex()}" for out, data in copies))
    messages = switch.messages
    return {
        "format": FORMAT,
        "inputs_sha256": sent.hexdigest(),
        "outputs": outputs,
        "packet_ins": sorted(_as_text(m.packet) for m in messages if m.HasField("packet")),
        "digests": sorted(_as_text(data) for message in messages for data in message.digest.data),
        "state": _state(switch, program.schema.p4info),
    }


def bmv2_answers(name):
    with server("bmv2") as folder, Bmv2(folder) as switch:
        switch.load(CASES[name][0])
        return answers(name, switch)


def recording_path(name):
    return HERE / "recordings" / f"{name}.json.gz"


def recording(name):
    return json.loads(gzip.decompress(recording_path(name).read_bytes()))


if __name__ == "__main__":
    if reason := why_no_bmv2():
        sys.exit(reason)
    for name in sys.argv[1:] or CASES:
        text = json.dumps(bmv2_answers(name), indent=0)
        recording_path(name).write_bytes(gzip.compress(text.encode(), mtime=0))
        print(f"recorded {name}")
