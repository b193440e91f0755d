"""Bytestrings, and enough protobuf encoding to answer large reads without building messages."""

from manypath.switch.p4runtime.status import invalid

# Field numbers in Entity.
COUNTER_ENTRY, DIRECT_COUNTER_ENTRY = 7, 8

_SHORT_VARINTS = [bytes([number]) for number in range(128)]


def to_int(value: bytes, width: int) -> int:
    number = int.from_bytes(value, "big")
    if number >> width:
        raise invalid(f"the value {number:#x} does not fit in {width} bits")
    return number


def canonical(number: int) -> bytes:
    """The shortest bytestring for a number."""
    return number.to_bytes((number.bit_length() + 7) // 8 or 1, "big")


def varint(number: int) -> bytes:
    if number < 128:
        return _SHORT_VARINTS[number]
    encoded = bytearray()
    while number > 127:
        encoded.append(number & 127 | 128)
        number >>= 7
    encoded.append(number)
    return bytes(encoded)


def nested(field: int, message: bytes) -> bytes:
    return _SHORT_VARINTS[field << 3 | 2] + varint(len(message)) + message


def entity(field: int, message: bytes) -> bytes:
    """One item of ReadResponse.entities; any run of them is a ReadResponse."""
    return nested(1, nested(field, message))


def counter_data(field: int, counts: tuple[int, int]) -> bytes:
    return nested(field, b"\x08" + varint(counts[0]) + b"\x10" + varint(counts[1]))
