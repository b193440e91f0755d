"""What each test program is sent: entries and seeded packets, malformed ones among them.

A case is a generator of steps. A step is a finsy entity to write, or a (port, frame) to inject.
"""

from copy import copy

import finsy as fy
from finsy import P4TableAction as Action
from scapy.utils import checksum
from switch_support import CPU_PORT, action_set, entry


def damaged(rng, frame, share=0.1):
    """Now and then, the frame cut short or with one bit flipped."""
    if rng.random() >= share:
        return frame
    at = rng.randrange(len(frame))
    if rng.random() < 0.6:
        return frame[: at + 1]
    return frame[:at] + bytes([frame[at] ^ 1 << rng.randrange(8)]) + frame[at + 1 :]


def arithmetic(rng):
    def operand(width):
        half = 1 << width - 1
        edges = [0, 1, half - 1, half, half + 1, 2 * half - 1, rng.getrandbits(width // 2)]
        return rng.choice(edges) if rng.random() < 0.5 else rng.getrandbits(200)

    for _ in range(420):
        width = rng.choice([7, 64, 65, 200])
        count = rng.choice([0, 1, 63, 64, 127, 128, 255, width - 1, width, rng.randrange(width)])
        a = operand(width)
        b = a if rng.random() < 0.1 else operand(width)
        yield 0, bytes([width, rng.randrange(2), count]) + a.to_bytes(25) + b.to_bytes(25)


def parsing(rng):
    for _ in range(600):
        first = bytes([rng.randrange(256), rng.randrange(256), rng.randrange(10 << 4)])
        body = bytearray(rng.randbytes(rng.choice([0, 1, 5, 9, 17, 24, 24, 40])))
        if body and rng.random() < 0.7:
            body[0] = 8 * rng.randrange(15)  # a length in bits
        for at in range(1, len(body), 2):
            body[at] &= 0xFE | (rng.random() < 0.6)  # longer runs of labels
        yield 0, damaged(rng, first + body)


def unions(rng):
    def option():
        kind, rest = rng.randrange(1, 4), rng.getrandbits(6)
        return bytes([kind << 6 | rest]) + rng.randbytes([0, 0, 8, rest >> 3 & 3][kind])

    for _ in range(400):
        options = b"".join(option() for _ in range(rng.randrange(5)))
        frame = bytes([rng.randrange(11 << 4)]) + options + bytes([0]) + rng.randbytes(2)
        yield 0, damaged(rng, frame)


def matching(rng):
    wide = [rng.getrandbits(128) for _ in range(6)]
    addresses = [rng.getrandbits(32) for _ in range(6)]

    def packets(count):
        for _ in range(count):
            c = rng.choice(addresses) ^ rng.getrandbits(rng.choice([1, 8, 20, 30]))
            d = rng.choice(wide) ^ rng.getrandbits(rng.choice([0, 0, 0, 1, 70]))
            keys = (rng.randrange(6) << 12 | rng.getrandbits(12)).to_bytes(2) + c.to_bytes(4)
            frame = keys + d.to_bytes(16) + rng.randbytes(rng.choice([2, 3, 10]))
            yield rng.randrange(4), damaged(rng, frame, 0.05)

    def mark(name):
        return Action(f"mark_{name}", mark=rng.randrange(1, 200))

    def exact(a, d):
        action = Action("mark_exact", mark=rng.randrange(256), wide=rng.getrandbits(72))
        return entry("by_exact", {"a": a, "d": d}, action)

    def prefix(address, length, width):
        return address >> width - length << width - length, length

    def ternary():
        mask = rng.choice([0x001, 0x801, 0x030])
        match = {"b": (rng.getrandbits(12) & mask, mask), "has_extra": rng.randrange(2)}
        optional = {"a": rng.randrange(6), "d": prefix(rng.choice(wide), 100, 128), "extra": (0, 1)}
        return match | {key: value for key, value in optional.items() if rng.random() < 0.3}

    def one_shot(a):
        weights = [rng.randint(1, 5) for _ in range(rng.randint(1, 4))]
        return entry("by_one_shot", {"a": a}, action_set(*((w, mark("one_shot")) for w in weights)))

    def group(group_id):
        members = rng.sample(range(1, 7), 3)
        weighted = [fy.P4Member(member_id=m, weight=rng.randint(1, 3)) for m in members]
        return fy.P4ActionProfileGroup("groups", group_id=group_id, members=weighted)

    removable = [exact(a, d) for a in range(4) for d in wide[:4]]
    for address in addresses[:5]:
        for length in (9, 17, 24, 32):
            action = rng.choice([mark("lpm")] * 12 + [Action("leave"), Action("drop")])
            match = {"c": prefix(address, length, 32), "odd": rng.randrange(2)}
            removable.append(entry("by_lpm", match, action))
    # Few priorities, so that entries tie.
    for match in {str(match): match for match in (ternary() for _ in range(24))}.values():
        removable.append(entry("by_ternary", match, mark("ternary"), priority=rng.randint(1, 3)))
    for priority in range(1, 11):
        match = {"b": tuple(sorted(rng.sample(range(4096), 2)))}
        match |= rng.choice([{}, {"d": tuple(sorted(rng.sample(wide, 2)))}, {"flow": (1, 1)}])
        removable.append(entry("by_range", match, mark("range"), priority=priority))
    yield from (+copy(item) for item in removable)
    for member_id in rng.sample(range(1, 7), 6):
        yield +fy.P4ActionProfileMember("members", member_id=member_id, action=mark("member"))
        yield +fy.P4ActionProfileMember("groups", member_id=member_id, action=mark("group"))
    yield from (+group(group_id) for group_id in (1, 2, 3))
    for a in range(4):
        yield +entry("by_member", {"a": a}, fy.P4IndirectAction(member_id=a + 1))
        target = fy.P4IndirectAction(group_id=a) if a else fy.P4IndirectAction(member_id=2)
        yield +entry("by_group", {"a": a}, target)
        yield +one_shot(a)
    yield from packets(250)

    removed = rng.sample(removable, 30)
    yield from (-copy(item) for item in removed)
    yield from (+copy(item) for item in removed[:15])
    yield -one_shot(1)
    yield from (~one_shot(0), +one_shot(4), ~one_shot(2), ~group(2), ~group(1))
    yield ~fy.P4ActionProfileMember("members", member_id=1, action=mark("member"))
    yield ~fy.P4ActionProfileMember("groups", member_id=2, action=mark("group"))
    yield ~fy.P4TableEntry("by_lpm", is_default_action=True, action=mark("lpm"))
    yield from packets(200)
    yield ~fy.P4TableEntry("by_lpm", is_default_action=True)
    yield from packets(30)


def externs(rng):
    # Buckets that never refill make the colours independent of time.
    def buckets(committed, peak):
        return fy.P4MeterConfig(cir=0, cburst=committed, pir=0, pburst=peak)

    for index in range(8):
        yield fy.P4MeterEntry("by_packets", index=index, config=buckets(index, 3 * index + 1))
    for odd in range(5):
        config = buckets(200 * odd + 1, 300 * odd + 50) if odd else None
        yield +entry("metered", {"odd": odd}, Action("measure"), meter_config=config)
    yield fy.P4CounterEntry(
        "seen", index=3, data=fy.P4CounterData(byte_count=2**40, packet_count=7)
    )
    for _ in range(300):
        summed = bytes([rng.randrange(100)]) + rng.randbytes(9)
        frame = checksum(summed).to_bytes(2) + rng.randbytes(3) + summed
        frame = damaged(rng, frame + rng.randbytes(rng.choice([2, 3, 31, 60])), 0.25)
        if len(frame) not in (15, 16):  # `extra` would hold what BMv2's last packet left there
            yield 0, frame


def replication(rng):
    yield +fy.P4MulticastGroupEntry(1, replicas=[(1, 7), (2, 7), (5, 3), (1, 9)])
    yield +fy.P4MulticastGroupEntry(2, replicas=[(6, 0), (CPU_PORT, 1)])
    yield +fy.P4CloneSessionEntry(1, replicas=[(7, 4)])
    yield +fy.P4CloneSessionEntry(2, replicas=[(8, 1), (9, 2)])
    yield +fy.P4DigestEntry("sample_t", max_list_size=1, ack_timeout_ns=10**12)
    for number in range(400):
        if number == 300:
            yield ~fy.P4MulticastGroupEntry(1, replicas=[(3, 1)])
            yield -fy.P4CloneSessionEntry(2)
        orders = sum((rng.random() < 0.25) << bit for bit in range(8))
        group, priority = rng.choice([0, 0, 0, 1, 2, 3]), rng.choice([0, 0, 1, 1, 2, 2, 3])
        targets = rng.randrange(4) << 6 | group << 4 | priority << 2 | rng.randrange(4)
        frame = bytes([orders, targets, rng.randrange(8)]) + rng.randbytes(rng.randrange(12))
        yield rng.randrange(1, 4), damaged(rng, frame, 0.05)
