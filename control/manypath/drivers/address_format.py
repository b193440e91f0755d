"""The bytes of a port address, as `p4src/include/address_headers.p4` defines them."""

import struct
from collections.abc import Sequence

ETHERTYPE = 0x88B5
ETHERTYPE_IPV4 = 0x0800
DATA, PROBE, NOTICE = 0, 1, 2
FULL_UTILISATION = 65535
MAX_STAMPS = 15
MAX_PORTS = 31

FRAME = struct.Struct("!6s6sHBBH")
"""Ethernet, then the kind, the number of ports left, and the type of what follows them."""
PROBE_HEADER = struct.Struct("!IBB")
"""The probe's id, the stamps wanted, and the stamps so far."""
STAMP = struct.Struct("!HI")
"""Utilisation, and queue length in bytes."""


def frame_start(
    src_mac: int, dst_mac: int, kind: int, ports: Sequence[int], middle: bytes = b""
) -> bytes:
    """A frame up to the end of its ports. A probe's own header is its `middle`."""
    follows = ETHERTYPE_IPV4 if kind == DATA else 0
    macs = dst_mac.to_bytes(6), src_mac.to_bytes(6)
    return FRAME.pack(*macs, ETHERTYPE, kind, len(ports), follows) + middle + bytes(ports)
