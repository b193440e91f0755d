"""The `tc` commands that give an interface its rate, buffer and priority queue."""

from manypath.fabric.layout import LINK_MTU
from manypath.schemes.wire import FRAME_BYTES
from manypath.topology.model import Link

# An idle link may send this much time's worth at once, which makes up for late timers.
_BURST_S = 0.001

# The kernel puts the network header before a VLAN tag or after it, depending on its version.
_URGENT_MATCHES = (
    "match u16 0x0800 0xffff at -2 match u16 0x45b8 0xfffc at 0",
    "match u16 0x8100 0xffff at -2 match u8 0xa0 0xe0 at 0",
    "match u16 0x8100 0xffff at -6 match u8 0xa0 0xe0 at -4",
)


def host_queue(interface: str, link: Link, buffer_bytes: int, largest_bytes: int = 0) -> list[str]:
    """One queue in arrival order. `largest_bytes` lets offloaded segments through whole."""
    burst = max(_burst_bytes(link), largest_bytes)
    return [
        f"qdisc replace dev {interface} root handle 1: tbf "
        f"rate {link.rate_bps:.0f}bit burst {burst} limit {max(buffer_bytes, largest_bytes)}"
    ]


def switch_queues(interface: str, link: Link, buffer_bytes: int, *, delayed: bool) -> list[str]:
    """Two queues in strict priority. `delayed` needs the kernel's netem."""
    rate, burst = f"{link.rate_bps:.0f}bit", _burst_bytes(link)
    on, limits = f"dev {interface}", f"ceil {rate} cburst {burst} quantum {LINK_MTU}"
    queue = f"bfifo limit {buffer_bytes}"
    if delayed:
        packets = (buffer_bytes + round(link.rate_bps * link.delay_s / 8)) // FRAME_BYTES
        queue = f"netem delay {link.delay_s * 1e6:.0f}us limit {packets}"
    lines = [
        f"qdisc replace {on} root handle 1: htb default 11",
        f"class add {on} parent 1: classid 1:1 htb rate {rate} burst {burst} {limits}",
    ]
    for rank, number in enumerate((10, 11)):
        # With next to no rate of its own, each class borrows, and the lower rank borrows first.
        lines += [
            f"class add {on} parent 1:1 classid 1:{number} htb rate 8bit burst 1 {limits} "
            f"prio {rank}",
            f"qdisc add {on} parent 1:{number} {queue}",
        ]
    lines += [
        f"filter add {on} parent 1: protocol all prio 1 u32 {match} flowid 1:10"
        for match in _URGENT_MATCHES
    ]
    return lines


def cut(interface: str) -> list[str]:
    """Drop everything, as a broken cable does. The interface stays up, so sockets on it last."""
    return [f"qdisc replace dev {interface} root handle 2: pfifo limit 0"]


def _burst_bytes(link: Link) -> int:
    return max(LINK_MTU + 100, round(link.rate_bps * _BURST_S / 8))
