"""The `tc` commands that give an interface its rate, buffer and priority queue."""

from manypath.fabric.layout import LINK_MTU
from manypath.schemes.wire import FRAME_BYTES
from manypath.topology.model import Link

# An idle link may send this much time's worth at once, which makes up for late timers.
_BURST_S = 0.001
_CLASSES = (10, 11)

# From linux/filter.h and linux/pkt_cls.h.
_LOAD_WORD, _JUMP_IF_AT_LEAST, _RETURN = 0x20, 0x35, 0x06
_RANDOM_NUMBER = 2**32 - 0x1000 + 56
_PASSED, _STOLEN = 0, 4

# The kernel puts the network header before a VLAN tag or after it, depending on its version.
_URGENT_MATCHES = (
    "match u16 0x0800 0xffff at -2 match u16 0x45b8 0xfffc at 0",
    "match u16 0x8100 0xffff at -2 match u8 0xa0 0xe0 at 0",
    "match u16 0x8100 0xffff at -6 match u8 0xa0 0xe0 at -4",
)


def host_queue(
    interface: str, link: Link, buffer_bytes: int, largest_bytes: int = 0, mtu: int = LINK_MTU
) -> list[str]:
    """One queue in arrival order. `largest_bytes` lets offloaded segments through whole."""
    burst = max(_burst_bytes(link, mtu), largest_bytes)
    return [
        f"qdisc replace dev {interface} root handle 1: tbf "
        f"rate {link.rate_bps:.0f}bit burst {burst} limit {max(buffer_bytes, largest_bytes)}"
    ]


def switch_queues(
    interface: str, link: Link, buffer_bytes: int, *, delayed: bool, mtu: int = LINK_MTU
) -> list[str]:
    """Two queues in strict priority. `delayed` needs the kernel's netem."""
    on, queue = f"dev {interface}", f"bfifo limit {buffer_bytes}"
    if delayed:
        packets = (buffer_bytes + round(link.rate_bps * link.delay_s / 8)) // (
            FRAME_BYTES + mtu - LINK_MTU
        )
        queue = f"netem delay {link.delay_s * 1e6:.0f}us limit {packets}"
    lines = [
        f"qdisc replace {on} root handle 1: htb default 11",
        *switch_rates(interface, link, mtu=mtu),
    ]
    lines += [f"qdisc add {on} parent 1:{number} {queue}" for number in _CLASSES]
    lines += [
        f"filter add {on} parent 1: protocol all prio 1 u32 {match} flowid 1:10"
        for match in _URGENT_MATCHES
    ]
    return lines


def switch_rates(interface: str, link: Link, verb: str = "add", mtu: int = LINK_MTU) -> list[str]:
    """The classes of `switch_queues`. With the verb `change`, the queues keep their packets."""
    rate, burst = f"{link.rate_bps:.0f}bit", _burst_bytes(link, mtu)
    start, limits = (
        f"class {verb} dev {interface}",
        f"ceil {rate} cburst {burst} quantum {mtu}",
    )
    # With next to no rate of its own, each class borrows, and the lower rank borrows first.
    return [f"{start} parent 1: classid 1:1 htb rate {rate} burst {burst} {limits}"] + [
        f"{start} parent 1:1 classid 1:{number} htb rate 8bit burst 1 {limits} prio {rank}"
        for rank, number in enumerate(_CLASSES)
    ]


def lose(interface: str, chance: float) -> list[str]:
    """Lose frames at random before they are queued, with no netem: a filter in classic BPF.

    A frame is stolen and not dropped, or the kernel would tell its sender.
    """
    program = (
        (_LOAD_WORD, 0, 0, _RANDOM_NUMBER),
        (_JUMP_IF_AT_LEAST, 1, 0, min(round(chance * 2**32), 2**32 - 1)),
        (_RETURN, 0, 0, _STOLEN),
        (_RETURN, 0, 0, _PASSED),
    )
    code = ",".join([str(len(program)), *(" ".join(map(str, each)) for each in program)])
    return [
        f"qdisc replace dev {interface} clsact",
        f"filter replace dev {interface} egress prio 1 handle 1 bpf da bytecode '{code}'",
    ]


def cut(interface: str) -> list[str]:
    """Drop everything, as a broken cable does. The interface stays up, so sockets on it last."""
    return [f"qdisc replace dev {interface} root handle 2: pfifo limit 0"]


def _burst_bytes(link: Link, mtu: int) -> int:
    return max(mtu + 100, round(link.rate_bps * _BURST_S / 8))
