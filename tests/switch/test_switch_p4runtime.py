"""The same P4Runtime requests, sent to the embedded switch and to BMv2."""

import asyncio

import finsy as fy
import grpc
import pytest
from finsy import P4TableAction as Action
from finsy.proto import U128, p4r, rpc_code
from switch_support import (
    CPU_PORT,
    DEVICE_ID,
    Client,
    Program,
    SetConfig,
    action_set,
    entry,
    server,
    why_no_bmv2,
)

MATCHING, EXTERNS, REPLICATION = map(Program, ("matching", "externs", "replication"))
INSERT, MODIFY, DELETE = p4r.Update.INSERT, p4r.Update.MODIFY, p4r.Update.DELETE
INVALID = "INVALID_ARGUMENT"


@pytest.fixture(scope="module", params=["embedded", "bmv2"])
def engine(request):
    if request.param == "bmv2" and (reason := why_no_bmv2()):
        pytest.skip(reason)
    return request.param


@pytest.fixture(scope="module")
def address(engine):
    with server(engine) as folder:
        yield f"unix:{folder}/control"


@pytest.fixture
def client(address):
    with Client(address) as client:
        client.load(MATCHING)
        yield client


def code_of(call, *arguments):
    with pytest.raises(grpc.RpcError) as caught:
        call(*arguments)
    return caught.value.code().name


def exact(a=1, mark=1, **others):
    return entry("by_exact", {"a": a, "d": 5}, Action("mark_exact", mark=mark, wide=0), **others)


def lpm(action=None):
    return entry("by_lpm", {"c": (0x0A000000, 8), "odd": 1}, action or Action("mark_lpm", mark=1))


def ternary():
    match = {"b": (1, 3), "has_extra": 1}
    return entry("by_ternary", match, Action("mark_ternary", mark=1), priority=1)


def ranged():
    return entry("by_range", {"b": (1, 9)}, Action("mark_range", mark=1), priority=1)


def one_shot(*weights):
    members = [(weight, Action("mark_one_shot", mark=weight)) for weight in weights]
    return entry("by_one_shot", {"a": 1}, action_set(*members))


def default(table, action):
    return fy.P4TableEntry(table, is_default_action=True, action=action)


def member(member_id, profile="groups", action="mark_group"):
    return fy.P4ActionProfileMember(profile, member_id=member_id, action=Action(action, mark=1))


def group(*members, group_id=1):
    weighted = [fy.P4Member(member_id=member_id, weight=1) for member_id in members]
    return fy.P4ActionProfileGroup("groups", group_id=group_id, members=weighted)


def spoil(entity, path, value):
    """A good insertion of a table entry, with one field set or, given None, cleared."""
    update = MATCHING.update(+entity)
    *parents, last = path.split(".")
    target = update.entity.table_entry
    for name in parents:
        target = target[int(name)] if name.isdigit() else getattr(target, name)
    if value is None:
        target.ClearField(last)
    else:
        setattr(target, last, value)
    return update


def field(entity, kind):
    fields = MATCHING.query(entity).table_entry.match
    return f"match.{[item.HasField(kind) for item in fields].index(True)}.{kind}"


def test_a_malformed_entry_is_an_invalid_argument(client):
    weight = "action.action_profile_action_set.action_profile_actions.0.weight"
    updates = {
        "unknown table": spoil(exact(), "table_id", 0x02000001),
        "no key": spoil(exact(), "match", None),
        "unknown field": spoil(exact(), "match.0.field_id", 99),
        "wrong kind of match": spoil(exact(), "match.0.lpm.prefix_len", 4),
        "key too wide": spoil(exact(), "match.0.exact.value", b"\x10"),
        "needless priority": spoil(exact(), "priority", 1),
        "no priority": spoil(ternary(), "priority", 0),
        "no action": spoil(exact(), "action", None),
        "unknown action": spoil(exact(), "action.action.action_id", 0x01000001),
        "no parameters": spoil(exact(), "action.action.params", None),
        "unknown parameter": spoil(exact(), "action.action.params.0.param_id", 9),
        "parameter too wide": spoil(exact(), "action.action.params.0.value", b"\1\0"),
        "member in a direct table": spoil(exact(), "action.action_profile_member_id", 1),
        "unknown member": spoil(one_shot(1), "action.action_profile_member_id", 1),
        "prefix too long": spoil(lpm(), field(lpm(), "lpm") + ".prefix_len", 33),
        "prefix of zero": spoil(lpm(), field(lpm(), "lpm") + ".prefix_len", 0),
        "bits after the prefix": spoil(lpm(), field(lpm(), "lpm") + ".prefix_len", 4),
        "mask of zero": spoil(ternary(), field(ternary(), "ternary") + ".mask", b"\0"),
        "bits outside the mask": spoil(ternary(), field(ternary(), "ternary") + ".mask", b"\2"),
        "range backwards": spoil(ranged(), "match.0.range.low", b"\x0a"),
        "negative timeout": spoil(exact(), "idle_timeout_ns", -1),
        "timeout not offered": spoil(lpm(), "idle_timeout_ns", 1),
        "counter not offered": spoil(lpm(), "counter_data.byte_count", 1),
        "meter not offered": spoil(lpm(), "meter_config.pir", 1),
        "time since last hit": spoil(exact(), "time_since_last_hit.elapsed_ns", 1),
        "default with a key": spoil(exact(), "is_default_action", True),
        "weight of zero": spoil(one_shot(1), weight, 0),
        "no type": p4r.Update(entity=MATCHING.query(exact())),
    }
    codes = dict(zip(updates, client.codes(*updates.values()), strict=True))
    assert codes == dict.fromkeys(updates, INVALID)
    assert client.read(MATCHING.query(fy.P4TableEntry("by_exact"))) == []


def play(client, program, engine, steps):
    """One batch. Where BMv2 departs from the specification, a step gives its code last."""
    updates = [step if isinstance(step, p4r.Update) else program.update(step) for step, *_ in steps]
    assert client.codes(*updates) == [step[-1 if engine == "bmv2" else 1] for step in steps]


def test_table_entries(client, engine):
    def tiny(flow):
        return +entry("tiny", {"flow": flow}, Action("NoAction"))

    fixed = entry("fixed_lpm", {"b": (0x100, 12)}, Action("mark_fixed_lpm", mark=1))
    steps = [
        (~exact(), "NOT_FOUND"),
        (-exact(), "NOT_FOUND"),
        (+exact(), "OK"),
        (+exact(), "ALREADY_EXISTS"),
        (spoil(exact(), "match.0.exact.value", b"\0\0\1"), "ALREADY_EXISTS"),
        (~exact(mark=2), "OK"),
        (-exact(), "OK"),
        (+entry("by_exact", {"a": 1, "d": 1}, Action("NoAction")), "PERMISSION_DENIED"),
        (~default("by_lpm", Action("leave")), "PERMISSION_DENIED"),
        (~default("by_lpm", Action("drop")), "OK"),
        (+default("by_lpm", Action("drop")), INVALID),
        (-default("by_lpm", Action("drop")), INVALID),
        (~default("by_ternary", Action("mark_ternary", mark=1)), "PERMISSION_DENIED"),
        (tiny(1), "OK"),
        (tiny(2), "OK"),
        (tiny(3), "RESOURCE_EXHAUSTED", "UNKNOWN"),
        (+fixed, "PERMISSION_DENIED", "UNKNOWN"),
    ]
    play(client, MATCHING, engine, steps)


def test_profiles(client, engine):
    def in_group():
        return entry("by_group", {"a": 1}, fy.P4IndirectAction(group_id=1))

    steps = [
        (+group(1, group_id=2), "NOT_FOUND"),
        (~member(1), "NOT_FOUND"),
        (+member(1), "OK"),
        (+member(1), "ALREADY_EXISTS"),
        (+member(2, action="mark_lpm"), INVALID),
        (+in_group(), INVALID),
        (+group(1), "OK"),
        (+group(1), "ALREADY_EXISTS"),
        (+in_group(), "OK"),
        (-group(), "FAILED_PRECONDITION", "UNKNOWN"),
        (-in_group(), "OK"),
        (-group(), "OK"),
        (-member(1), "OK"),
        (+one_shot(20, 1), "RESOURCE_EXHAUSTED"),
        (
            spoil(one_shot(1), "action.action_profile_action_set.action_profile_actions", None),
            "UNIMPLEMENTED",
        ),
        (+one_shot(19, 1), "OK"),
        (+member(1, "action_sets", "mark_one_shot"), INVALID),
    ]
    play(client, MATCHING, engine, steps)


def test_counters_and_meters(client, engine):
    def counter(change, index):
        cell = EXTERNS.query(fy.P4CounterEntry("seen", index=index))
        return p4r.Update(type=change, entity=cell)

    def meter(**rates):
        config = fy.P4MeterConfig(**{"cir": 1, "cburst": 1, "pir": 2, "pburst": 2} | rates)
        return fy.P4MeterEntry("by_packets", index=0, config=config)

    client.load(EXTERNS)
    steps = [
        (counter(MODIFY, 11), "OK"),
        (counter(MODIFY, 12), "OUT_OF_RANGE", "UNKNOWN"),
        (counter(MODIFY, -1), INVALID),
        (counter(INSERT, 0), INVALID),
        (meter(), "OK"),
        (meter(cir=-2), INVALID),
        (meter(cir=3), INVALID, "UNKNOWN"),
        (meter(pburst=1 << 32), "UNIMPLEMENTED"),
        (fy.P4DirectMeterEntry(table_entry=entry("metered", {"odd": 1})), "NOT_FOUND", INVALID),
        (fy.P4RegisterEntry("totals", index=0, data=1), "UNIMPLEMENTED"),
    ]
    play(client, EXTERNS, engine, steps)


def test_replication_and_digest_entries(client, engine):
    client.load(REPLICATION)
    steps = [
        (+fy.P4MulticastGroupEntry(0, replicas=[1]), INVALID),
        (+fy.P4MulticastGroupEntry(1 << 15, replicas=[1]), "OUT_OF_RANGE"),
        (+fy.P4MulticastGroupEntry(1, replicas=[1, 1]), INVALID),
        (~fy.P4MulticastGroupEntry(1, replicas=[1]), "NOT_FOUND"),
        (+fy.P4MulticastGroupEntry(1, replicas=[1]), "OK"),
        (+fy.P4MulticastGroupEntry(1, replicas=[1]), "ALREADY_EXISTS"),
        (-fy.P4CloneSessionEntry(1), "NOT_FOUND"),
        (+fy.P4CloneSessionEntry(1, replicas=[1], class_of_service=1), "UNIMPLEMENTED"),
        (
            +fy.P4CloneSessionEntry(1, replicas=[1], packet_length_bytes=9),
            "UNIMPLEMENTED",
            "UNKNOWN",
        ),
        (+fy.P4CloneSessionEntry(1, replicas=[2]), "OK"),
        (~fy.P4DigestEntry("sample_t"), "NOT_FOUND"),
        (+fy.P4DigestEntry("sample_t"), "OK"),
        (+fy.P4DigestEntry("sample_t"), "ALREADY_EXISTS"),
    ]
    play(client, REPLICATION, engine, steps)
    for query, written in [(fy.P4MulticastGroupEntry(), 4), (fy.P4CloneSessionEntry(), 9)]:
        assert client.read(REPLICATION.query(query)) == [REPLICATION.query(steps[written][0])]


def test_a_read_gives_the_canonical_form_and_direct_counters(client):
    written = exact(metadata=b"note", idle_timeout_ns=10**12)
    client.write(
        spoil(written, "action.action.params.0.value", b"\0\0\1"), MATCHING.update(+exact(2))
    )
    assert client.read(MATCHING.query(exact())) == [MATCHING.query(written)]
    data = fy.P4CounterData(byte_count=2**40, packet_count=300)
    client.write(MATCHING.update(fy.P4DirectCounterEntry(table_entry=exact(2), data=data)))
    for a, packets in [(1, 0), (2, 300)]:
        [cell] = client.read(MATCHING.query(fy.P4DirectCounterEntry(table_entry=exact(a))))
        assert cell.direct_counter_entry.data.packet_count == packets


def test_only_the_primary_writes_and_a_backup_takes_over(client, address):
    update = MATCHING.update(+exact())
    assert client.greeting.arbitration.status.code == rpc_code.OK
    with Client(address, election_id=10) as twin:
        assert twin.greeting.code().name == INVALID
    with Client(address, election_id=5) as backup:
        assert backup.greeting.arbitration.status.code == rpc_code.ALREADY_EXISTS
        assert code_of(backup.write, update) == "PERMISSION_DENIED"
        assert code_of(backup.load, MATCHING) == "PERMISSION_DENIED"
        backup.stub.Write(p4r.WriteRequest(**client.identity, updates=[update]))
        assert len(backup.read(MATCHING.query(exact()))) == 1
    with Client(address, election_id=20):
        demotion = client.receive().arbitration
        assert (demotion.status.code, U128.decode(demotion.election_id)) == (
            rpc_code.ALREADY_EXISTS,
            20,
        )
        assert code_of(client.write, update) == "PERMISSION_DENIED"
    assert client.receive().arbitration.status.code == rpc_code.OK


def test_before_any_pipeline(engine):
    with server(engine) as folder, Client(f"unix:{folder}/control") as client:
        get = p4r.GetForwardingPipelineConfigRequest(device_id=DEVICE_ID)
        assert code_of(client.stub.GetForwardingPipelineConfig, get) == "FAILED_PRECONDITION"
        assert code_of(client.write, MATCHING.update(+exact())) == "FAILED_PRECONDITION"
        assert code_of(client.read, MATCHING.query(exact())) == "FAILED_PRECONDITION"
        assert client.stub.Capabilities(p4r.CapabilitiesRequest()).p4runtime_api_version > "1."


def test_pipeline_actions(client, engine):
    query = MATCHING.query(exact())
    client.write(MATCHING.update(+exact()))
    assert code_of(client.load, MATCHING, SetConfig.UNSPECIFIED) == INVALID
    atomic = p4r.WriteRequest(**client.identity, atomicity=p4r.WriteRequest.DATAPLANE_ATOMIC)
    assert code_of(client.stub.Write, atomic) == "UNIMPLEMENTED"
    client.load(EXTERNS, SetConfig.VERIFY)
    assert client.read(query) == [query]
    if engine == "embedded":  # BMv2 fails to reconcile this program
        client.load(MATCHING, SetConfig.RECONCILE_AND_COMMIT)
        assert client.read(query) == [query]
    client.load(MATCHING, SetConfig.VERIFY_AND_SAVE)
    client.stub.SetForwardingPipelineConfig(SetConfig(**client.identity, action=SetConfig.COMMIT))
    assert client.read(query) == []
    get = p4r.GetForwardingPipelineConfigRequest(device_id=DEVICE_ID)
    config = client.stub.GetForwardingPipelineConfig(get).config
    assert config.p4_device_config == MATCHING.json.read_bytes()
    assert config.cookie.cookie == MATCHING.schema.p4cookie


def test_a_bad_program_or_device_is_refused_and_harms_nothing(client, engine, address):
    if engine == "bmv2":
        pytest.skip("BMv2 arbitrates for any device id, and checks a program less")
    client.write(MATCHING.update(+exact()))
    for text in (b"{", EXTERNS.json.read_bytes()):
        config = {"p4info": MATCHING.schema.p4info, "p4_device_config": text}
        request = SetConfig(**client.identity, action=SetConfig.VERIFY_AND_COMMIT, config=config)
        assert code_of(client.stub.SetForwardingPipelineConfig, request) == INVALID
    assert len(client.read(MATCHING.query(exact()))) == 1
    with Client(address, device_id=7) as lost:
        assert lost.greeting.code().name == code_of(lost.write) == code_of(lost.read) == "NOT_FOUND"


def test_an_idle_entry_is_reported_and_kept(client):
    client.write(MATCHING.update(+exact(idle_timeout_ns=10**6)), MATCHING.update(+exact(2)))
    [idle] = client.receive().idle_timeout_notification.table_entry
    assert idle.match == MATCHING.query(exact()).table_entry.match
    assert idle.idle_timeout_ns == 10**6
    assert len(client.read(MATCHING.query(fy.P4TableEntry("by_exact")))) == 2


def test_finsy_sends_a_packet_out_and_gets_it_back(address):
    async def session():
        options = fy.SwitchOptions(p4info=REPLICATION.p4info, p4blob=REPLICATION.json)
        async with fy.Switch("s", address, options) as switch:
            arrival = asyncio.ensure_future(anext(switch.read_packets()))
            await asyncio.sleep(0)  # finsy drops a packet that nobody is waiting for
            await switch.write([fy.P4PacketOut(b"hello", port=CPU_PORT, note=9)])
            return await asyncio.wait_for(arrival, 60)

    packet = asyncio.run(session())
    assert packet.metadata == {"port": CPU_PORT, "note": 42}
    assert packet.payload.endswith(b"hello")
