"""One program in one switch, behind P4Runtime's entities."""

from collections.abc import Iterable, Iterator

from finsy.proto import p4r

from manypath.switch.native import DIGEST_MESSAGE, NativePipeline, NativeSwitch
from manypath.switch.p4runtime import wire
from manypath.switch.p4runtime.cells import Arrays
from manypath.switch.p4runtime.digests import DigestQueue
from manypath.switch.p4runtime.entries import Entries
from manypath.switch.p4runtime.packet_io import ControllerHeader
from manypath.switch.p4runtime.profiles import Profile
from manypath.switch.p4runtime.replication import Replication
from manypath.switch.p4runtime.schema import Schema
from manypath.switch.p4runtime.status import by_id, invalid, not_found, selected, unimplemented

CHANGES = (p4r.Update.INSERT, p4r.Update.MODIFY, p4r.Update.DELETE)
IDLE_ENTRIES_PER_MESSAGE = 1000


class Pipeline:
    def __init__(self, switch: NativeSwitch, schema: Schema) -> None:
        self.native = native = NativePipeline(switch, schema.loaded)
        self._schema = schema
        p4info = schema.p4info
        self._profiles = {
            info.preamble.id: Profile(
                info,
                [t for t in schema.tables.values() if t.info.implementation_id == info.preamble.id],
            )
            for info in p4info.action_profiles
        }
        self._tables = {
            table_id: Entries(table, native, self._profiles.get(table.info.implementation_id))
            for table_id, table in schema.tables.items()
        }
        self._arrays = Arrays(schema, native)
        self._replication = Replication(native)
        self.digests = {
            info.preamble.id: DigestQueue(info, p4info, schema.digests[info.preamble.id], native)
            for info in p4info.digests
            if info.preamble.id in schema.digests
        }
        self._digests_by_index = {digest.index: digest for digest in self.digests.values()}
        self._packet_in = ControllerHeader(p4info, "packet_in")
        self.packet_out = ControllerHeader(p4info, "packet_out")

    def write(self, update: p4r.Update) -> None:
        """Apply one update whole, or raise RequestError and change nothing."""
        change, entity = update.type, update.entity
        if change not in CHANGES:
            raise invalid("the update has no type")
        self._schema.require_present(entity)
        match entity.WhichOneof("entity"):
            case "table_entry":
                entry = entity.table_entry
                self._table(entry).write(change, entry)
            case "action_profile_member":
                member = entity.action_profile_member
                profile = by_id(self._profiles, member.action_profile_id, "action profile")
                if profile.write_member(change, member):
                    self._refresh(profile)
            case "action_profile_group":
                group = entity.action_profile_group
                profile = by_id(self._profiles, group.action_profile_id, "action profile")
                if profile.write_group(change, group):
                    self._refresh(profile)
            case "counter_entry":
                self._arrays.write_counter(change, entity.counter_entry)
            case "meter_entry":
                self._arrays.write_meter(change, entity.meter_entry)
            case "direct_counter_entry":
                counter = entity.direct_counter_entry
                self._table(counter.table_entry).write_counter(change, counter)
            case "direct_meter_entry":
                meter = entity.direct_meter_entry
                self._table(meter.table_entry).write_meter(change, meter)
            case "packet_replication_engine_entry":
                self._replication.write(change, entity.packet_replication_engine_entry)
            case "digest_entry":
                digest = entity.digest_entry
                by_id(self.digests, digest.digest_id, "digest").write(change, digest)
            case None:
                raise invalid("the update has no entity")
            case other:
                raise unimplemented(f"writing a {other}")

    def read(self, query: p4r.Entity) -> Iterator[bytes]:
        """Encoded entities; joined, any of them make a ReadResponse."""
        self._schema.require_present(query)
        if query.HasField("counter_entry"):
            yield from self._arrays.read_counters(query.counter_entry)
        elif query.HasField("direct_counter_entry"):
            key = query.direct_counter_entry.table_entry
            for table in selected(self._tables, key.table_id, "table"):
                if key.table_id or table.schema.has_counter:
                    yield from table.read_counters(key)
        else:
            for entity in self._read_messages(query):
                yield wire.nested(1, entity.SerializeToString())

    def snapshot(self) -> Iterator[p4r.Update]:
        """The updates that carry the forwarding state over to another pipeline."""
        entities = self._replication.entities()
        for profile in self._profiles.values():
            entities += [*profile.read_members(0), *profile.read_groups(0)]
        entities += self._read_digests(0)
        yield from (p4r.Update(type=p4r.Update.INSERT, entity=entity) for entity in entities)
        for table in self._tables.values():
            yield from table.snapshot()
        for entity in self._arrays.read_meters(p4r.MeterEntry()):
            if entity.meter_entry.HasField("config"):
                yield p4r.Update(type=p4r.Update.MODIFY, entity=entity)

    def notifications(
        self, outbox: Iterable[tuple[int, int, bytes]]
    ) -> Iterator[p4r.StreamMessageResponse]:
        """The packet-ins among the outbox's messages, and the digest lists now ready."""
        for kind, source, data in outbox:
            if kind != DIGEST_MESSAGE:
                if message := self._packet_in.to_message(data):
                    yield message
            elif source in self._digests_by_index:
                self._digests_by_index[source].add(data)
        for digest in self.digests.values():
            yield from digest.ready()

    def idle_notifications(self, timestamp_ns: int) -> Iterator[p4r.StreamMessageResponse]:
        tables = [table for table in self._tables.values() if table.schema.has_timeout]
        entries = [entry for table in tables for entry in table.sweep()]
        for start in range(0, len(entries), IDLE_ENTRIES_PER_MESSAGE):
            notification = p4r.IdleTimeoutNotification(
                table_entry=entries[start : start + IDLE_ENTRIES_PER_MESSAGE],
                timestamp=timestamp_ns,
            )
            yield p4r.StreamMessageResponse(idle_timeout_notification=notification)

    def _table(self, entry: p4r.TableEntry) -> Entries:
        return by_id(self._tables, entry.table_id, "table")

    def _refresh(self, profile: Profile) -> None:
        for table in self._tables.values():
            if table.profile is profile:
                table.refresh_actions()

    def _read_messages(self, query: p4r.Entity) -> Iterator[p4r.Entity]:
        match query.WhichOneof("entity"):
            case "table_entry":
                for table in selected(self._tables, query.table_entry.table_id, "table"):
                    yield from table.read(query.table_entry)
            case "action_profile_member":
                member = query.action_profile_member
                for profile in selected(self._profiles, member.action_profile_id, "action profile"):
                    yield from profile.read_members(member.member_id)
            case "action_profile_group":
                group = query.action_profile_group
                for profile in selected(self._profiles, group.action_profile_id, "action profile"):
                    yield from profile.read_groups(group.group_id)
            case "meter_entry":
                yield from self._arrays.read_meters(query.meter_entry)
            case "direct_meter_entry":
                key = query.direct_meter_entry.table_entry
                for table in selected(self._tables, key.table_id, "table"):
                    if key.table_id or table.schema.has_meter:
                        yield from table.read_meters(key)
            case "packet_replication_engine_entry":
                yield from self._replication.read(query.packet_replication_engine_entry)
            case "digest_entry":
                yield from self._read_digests(query.digest_entry.digest_id)
            case None:
                raise invalid("the read has an empty entity")
            case other:
                raise unimplemented(f"reading a {other}")

    def _read_digests(self, digest_id: int) -> Iterator[p4r.Entity]:
        for digest in selected(self.digests, digest_id, "digest"):
            if digest.entry is not None:
                yield p4r.Entity(digest_entry=digest.entry)
            elif digest_id:
                raise not_found("the digest's configuration")
