"""Packet-in and packet-out: P4Runtime's metadata to and from the header on the CPU port."""

from finsy.proto import p4i, p4r

from manypath.switch.compiler.document import integer
from manypath.switch.compiler.widths import MAX_WIDTH, ones
from manypath.switch.p4runtime.status import by_id
from manypath.switch.p4runtime.wire import canonical, to_int


class ControllerHeader:
    def __init__(self, p4info: p4i.P4Info, name: str) -> None:
        fields = [
            (field.id, integer(field.bitwidth, 0, MAX_WIDTH, f"P4Info: a width in {name}"))
            for header in p4info.controller_packet_metadata
            if header.preamble.name == name
            for field in header.metadata
        ]
        self._size_bytes = (sum(width for _, width in fields) + 7) // 8
        self._fields: dict[int, tuple[int, int]] = {}
        shift = 8 * self._size_bytes
        for field_id, width in fields:
            shift -= width
            self._fields[field_id] = width, shift

    def to_frame(self, packet: p4r.PacketOut) -> bytes:
        header = 0
        for item in packet.metadata:
            width, shift = by_id(self._fields, item.metadata_id, "packet metadata")
            header |= to_int(item.value, width) << shift
        return header.to_bytes(self._size_bytes, "big") + packet.payload

    def to_message(self, frame: bytes) -> p4r.StreamMessageResponse | None:
        if len(frame) < self._size_bytes:
            return None
        message = p4r.StreamMessageResponse()
        message.packet.payload = frame[self._size_bytes :]
        header = int.from_bytes(frame[: self._size_bytes], "big")
        for field_id, (width, shift) in self._fields.items():
            value = canonical(header >> shift & ones(width))
            message.packet.metadata.add(metadata_id=field_id, value=value)
        return message
