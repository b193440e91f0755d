"""What a recording cannot hold: time, chance, size and programs that never end."""

import random
import time

import finsy as fy
import pytest
from finsy import P4TableAction as Action
from finsy.proto import p4r
from switch_support import Program, action_set, entry

from manypath.switch import native
from manypath.switch.p4runtime import digests

MATCHING, EXTERNS, REPLICATION, RELAY = map(
    Program, ("matching", "externs", "replication", "relay")
)
COLOUR, RANDOM = 37, 40  # offsets in the output of externs.p4


def test_a_meter_passes_its_rates():
    switch = EXTERNS.offline()
    config = fy.P4MeterConfig(cir=100, cburst=5, pir=300, pburst=5)
    switch.write(EXTERNS.update(fy.P4MeterEntry("by_packets", index=0, config=config)))
    # A thousand packets a second for two seconds.
    colours = [switch.inject(0, bytes(17), 1000 + i / 1000)[0][1][COLOUR] for i in range(2000)]
    assert colours.count(0) == pytest.approx(205, abs=2)
    assert colours.count(0) + colours.count(1) == pytest.approx(605, abs=2)


def test_random_numbers_cover_their_range_evenly():
    switch = EXTERNS.offline()
    draws = [switch.inject(9, bytes(17))[0][1][RANDOM] for _ in range(4000)]
    assert set(draws) == {10, 11, 12, 13}
    assert all(800 < draws.count(value) < 1200 for value in set(draws))  # seven deviations


def test_timestamps_are_microseconds_since_the_start():
    switch = RELAY.offline()
    switch.write(
        RELAY.update(+entry("routes", {"port": 0}, action_set((1, Action("forward", port=1)))))
    )
    [(_, frame)] = switch.inject(0, bytes(12) + b"\x88\xb6" + bytes(16), time_s=5000.25)
    assert int.from_bytes(frame[16:22]) == 5_000_250_000


def test_a_selector_leaves_out_members_whose_watched_port_is_down():
    switch = RELAY.offline()
    members = [((weight, port), Action("forward", port=port)) for weight, port in [(2, 1), (1, 2)]]
    switch.write(RELAY.update(+entry("routes", {"port": 0}, action_set(*members))))

    def ports():
        frames = [bytes(11) + bytes([source, 0, 0]) for source in range(3)]
        return [port for frame in frames for port, _ in switch.inject(0, frame)]

    assert ports() == [1, 1, 2]
    switch.set_port(1, up=False)
    assert ports() == [2, 2, 2]
    switch.set_port(2, up=False)
    assert ports() == []
    switch.set_port(1, up=True)
    assert ports() == [1, 1, 1]


def test_endless_resubmission_ends_and_the_switch_goes_on():
    switch = REPLICATION.offline()
    assert switch.inject(400, bytes(3)) == []
    assert len(switch.inject(1, bytes(3))) == 1


@pytest.mark.parametrize("size", [5000, pytest.param(150_000, marks=pytest.mark.slow)])
def test_a_large_table_agrees_with_a_dictionary(size):
    rng, switch = random.Random(1), MATCHING.offline()
    update = MATCHING.update(
        +entry("by_exact", {"a": 0, "d": 0}, Action("mark_exact", mark=1, wide=0))
    )
    row, model = update.entity.table_entry, {}
    for _ in range(2 * size):
        key, mark = rng.randrange(size), rng.randrange(1, 256)
        row.match[1].exact.value, row.action.action.params[0].value = key.to_bytes(3), bytes([mark])
        update.type = rng.choice([update.MODIFY, update.DELETE]) if key in model else update.INSERT
        switch.write(update)
        model[key] = mark
        if update.type == update.DELETE:
            del model[key]
    keys = range(0, size, 7)
    for key in keys:
        assert switch.inject(0, bytes(6) + key.to_bytes(16) + bytes(3))[0][1][0] == model.get(
            key, 0
        )
    cells = switch.read(
        p4r.Entity(direct_counter_entry={"table_entry": {"table_id": row.table_id}})
    )
    counted = {
        int.from_bytes(cell.table_entry.match[1].exact.value): cell.data.byte_count
        for cell in (entity.direct_counter_entry for entity in cells)
    }
    assert counted == {key: 25 * (key in keys) for key in model}


def test_digests_are_batched_and_held_until_acknowledged(monkeypatch):
    now_ns = time.monotonic_ns()
    monkeypatch.setattr(digests.time, "monotonic_ns", lambda: now_ns)
    switch = REPLICATION.offline()
    config = fy.P4DigestEntry("sample_t", max_list_size=2, max_timeout_ns=10, ack_timeout_ns=100)
    switch.write(REPLICATION.update(+config))

    def lists(*values, after_ns=0):
        nonlocal now_ns
        now_ns += after_ns
        switch.messages.clear()
        switch.inject(1, b"\0")  # dropped, but the timers are looked at
        for value in values:
            switch.inject(1, bytes([0x08, 0, value - 1]))
        return [[d.struct.members[0].bitstring[0] for d in m.digest.data] for m in switch.messages]

    assert lists(1, 1, 2, 2, 3) == [[1, 2]]
    assert lists(1, after_ns=9) == []
    assert lists(after_ns=1) == [[3]]
    switch.acknowledge(switch.messages[0].digest)
    assert lists(1, 2, 3, 4) == [[3, 4]]
    assert lists(1, 2, 3, after_ns=90) == [[1, 2]]


def test_a_program_is_translated_once_for_all_switches():
    text = RELAY.json.read_bytes()
    assert native.load_program(text) is native.load_program(bytes(bytearray(text)))
