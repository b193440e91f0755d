"""scapy layers for port addresses, CONGA's tag, HULA's probes and the sprayed transport.

>>> Ether() / PortAddress(ports=[2, 2, 1, 0, 1]) / IP(dst="10.0.2.2") / UDP()
>>> Ether() / PortAddress(kind="probe", wanted=4, ports=[2, 2, 1, 0, 2, 2, 0, 0, 0])
"""

from typing import Any, ClassVar

from scapy.fields import (
    BitEnumField,
    ByteEnumField,
    ByteField,
    ConditionalField,
    FieldLenField,
    FieldListField,
    FlagsField,
    IntField,
    PacketListField,
    ShortField,
    ThreeBytesField,
    XLongField,
    XShortField,
)
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.packet import Packet, bind_layers, bind_top_down

from manypath.drivers import address_format as wire
from manypath.schemes.wire import UET_PORT

__all__ = ["CongaTag", "HulaProbe", "PortAddress", "Stamp", "Uet"]


class Stamp(Packet):
    """What one switch wrote of its outgoing port. A utilisation of 65,535 is a full link."""

    name = "Stamp"
    fields_desc: ClassVar[Any] = [ShortField("utilisation", 0), IntField("queue_bytes", 0)]

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes]:
        return b"", s


def _in_probes(field: Any) -> Any:
    return ConditionalField(field, lambda packet: packet.kind == wire.PROBE)


class PortAddress(Packet):
    """The shim header. `ports` leaves out the sending host's own port 0."""

    name = "PortAddress"
    fields_desc: ClassVar[Any] = [
        ByteEnumField("kind", 0, {wire.DATA: "data", wire.PROBE: "probe", wire.NOTICE: "notice"}),
        FieldLenField("ports_left", None, count_of="ports", fmt="B"),
        XShortField("ether_type", 0),
        _in_probes(IntField("id", 0)),
        _in_probes(ByteField("wanted", 0)),
        _in_probes(FieldLenField("stamped", None, count_of="stamps", fmt="B")),
        _in_probes(PacketListField("stamps", [], Stamp, count_from=lambda packet: packet.stamped)),
        FieldListField("ports", [], ByteField("port", 0), count_from=lambda p: p.ports_left),
    ]


class CongaTag(Packet):
    """Between Ethernet and IPv4, from one leaf to another."""

    name = "CongaTag"
    fields_desc: ClassVar[Any] = [
        ByteField(name, 0) for name in ("uplink", "metric", "feedback_uplink", "feedback_metric")
    ]


class HulaProbe(Packet):
    """`rack` is the index of the one that sent it. A utilisation of 256 would be a full link."""

    name = "HulaProbe"
    fields_desc: ClassVar[Any] = [
        ShortField("rack", 0),
        ByteField("utilisation", 0),
        ShortField("round", 0),
    ]


class Uet(Packet):
    """After UDP, whose source port is `connection` plus the path. The layout is Manypath's own.

    A reply has the `number` of the packet that caused it. An ACK's bitmap begins `back` packets
    before that, with its lowest bit.
    """

    name = "Uet"
    fields_desc: ClassVar[Any] = [
        ShortField("connection", 0),
        BitEnumField("kind", 0, 4, dict(enumerate(["data", "close", "ack", "nack"]))),
        FlagsField("flags", 0, 4, ["resent", "marked", "wants_ack", "last_hop"]),
        ThreeBytesField("number", 0),
        ByteField("back", 0),
        ThreeBytesField("expected", 0),
        IntField("received_bytes", 0),
        XLongField("bitmap", 0),
    ]


# A path may give any source port, so this comes before the protocols that scapy knows by theirs.
bind_top_down(UDP, Uet, dport=UET_PORT)
UDP.payload_guess = [({"dport": UET_PORT}, Uet), *UDP.payload_guess]
bind_layers(Ether, CongaTag, type=0x8900)
bind_layers(CongaTag, IP)
bind_layers(Ether, HulaProbe, type=0x8901)
bind_layers(Ether, PortAddress, type=wire.ETHERTYPE)
bind_layers(PortAddress, IP, ether_type=wire.ETHERTYPE_IPV4)
