"""One table's entries, with their direct counters, direct meters and idle timeouts."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from finsy.proto import p4r
from grpc import StatusCode

from manypath.switch.compiler.tables import Choice, Match
from manypath.switch.native import DEFAULT_ENTRY, NativePipeline
from manypath.switch.p4runtime import cells, wire
from manypath.switch.p4runtime.handles import Handles
from manypath.switch.p4runtime.profiles import Profile
from manypath.switch.p4runtime.schema import TableSchema
from manypath.switch.p4runtime.status import RequestError, already_exists, invalid, not_found


@dataclass(slots=True)
class Entry:
    handle: int
    match: Match
    priority: int
    written: bytes  # the TableEntry; a parsed one would keep its whole request in memory
    rates: cells.Rates | None = None
    # Counters are polled far more often than they change, so their encoding is kept.
    encoded_key: bytes = b""
    counts: tuple[int, int] | None = None
    encoded_counter: bytes = b""


class Entries:
    def __init__(
        self, schema: TableSchema, native: NativePipeline, profile: Profile | None
    ) -> None:
        self.schema = schema
        self.profile = profile
        self._table = table = schema.table
        self._native = native
        self._entries: dict[tuple[Match, int], Entry] = {}
        self._by_handle: dict[int, Entry] = {}
        self._handles = Handles(len(table.fixed_entries))
        self._default: p4r.TableEntry | None = None
        self._just_reported: set[int] = set()
        self.is_fixed = bool(table.fixed_entries) or schema.info.is_const_table
        for handle, fixed in enumerate(table.fixed_entries):
            action = p4r.TableAction(action=schema.describe_choice(fixed.choice))
            written = p4r.TableEntry(action=action).SerializeToString()
            self._keep(Entry(handle, fixed.match, fixed.priority, written))

    def write(self, change: int, request: p4r.TableEntry) -> None:
        if request.HasField("time_since_last_hit"):
            raise invalid("time_since_last_hit cannot be written")
        if request.is_default_action:
            self._write_default(change, request)
            return
        key = self.schema.match(request), request.priority
        if self.is_fixed:
            raise RequestError(
                StatusCode.PERMISSION_DENIED, "the program fixes this table's entries"
            )
        if not self._table.keys:
            raise invalid("a table with no key has only a default entry")
        entry = self._entries.get(key)
        if change == p4r.Update.DELETE:
            self._delete(_existing(entry))
            return
        choices = self._table.encode_choices(self._choices(request.action))
        rates = self._check_resources(request)
        if change == p4r.Update.MODIFY:
            entry = _existing(entry)
            self._modify(entry, request, choices)
        elif entry is None:
            entry = self._insert(key[0], request, choices)
        else:
            raise already_exists("the entry")
        if self.profile:
            self.profile.count_use(request.action, 1)
        if rates:
            self._set_meter(entry, rates)
        if request.HasField("counter_data"):
            cells.write_counter(self._native, self._table.index, entry.handle, request.counter_data)

    def refresh_actions(self) -> None:
        """Follow a change in the profile's members or groups."""
        for entry in self._entries.values():
            choices = self._choices(p4r.TableEntry.FromString(entry.written).action)
            encoded = self._table.encode_choices(choices)
            self._native.set_choices(self._table.index, entry.handle, encoded)

    def read(self, query: p4r.TableEntry) -> Iterator[p4r.Entity]:
        if query.HasField("time_since_last_hit") and not self.schema.has_timeout:
            raise invalid("this table has no idle timeout")
        if query.is_default_action:
            yield p4r.Entity(table_entry=self._describe_default(query))
            return
        native, index = self._native, self._table.index
        for entry in self._select(query):
            answer = self._describe(entry)
            if query.HasField("counter_data") and self.schema.has_counter:
                data = answer.counter_data
                data.byte_count, data.packet_count = map(
                    _signed, native.read_counters(index, entry.handle, 1)[0]
                )
            if query.HasField("meter_config") and (config := cells.meter_config(entry.rates)):
                answer.meter_config.CopyFrom(config)
            if query.HasField("time_since_last_hit"):
                idle_ns = native.runtime.mp_entry_idle_ns(native.pointer, index, entry.handle)
                answer.time_since_last_hit.elapsed_ns = idle_ns
            yield p4r.Entity(table_entry=answer)

    def write_counter(self, change: int, request: p4r.DirectCounterEntry) -> None:
        entry = self._owner(change, request.table_entry, self.schema.has_counter, "counter")
        cells.write_counter(self._native, self._table.index, entry.handle, request.data)

    def read_counters(self, query: p4r.TableEntry) -> Iterator[bytes]:
        _require(self.schema.has_counter, "counter")
        entries = self._select(query)
        first = min((entry.handle for entry in entries), default=0) if query.match else 0
        count = min(1, len(self._entries)) if query.match else self._handles.limit
        counters = self._native.read_counters(self._table.index, first, count)
        for entry in entries:
            counts = counters[entry.handle - first]
            if counts != entry.counts:
                if not entry.encoded_key:
                    key = self.schema.describe_match(entry.match, entry.priority)
                    entry.encoded_key = wire.nested(1, key.SerializeToString())
                body = entry.encoded_key + wire.counter_data(2, counts)
                entry.counts = counts
                entry.encoded_counter = wire.entity(wire.DIRECT_COUNTER_ENTRY, body)
            yield entry.encoded_counter

    def write_meter(self, change: int, request: p4r.DirectMeterEntry) -> None:
        entry = self._owner(change, request.table_entry, self.schema.has_meter, "meter")
        rates = cells.meter_rates(request.config) if request.HasField("config") else None
        self._set_meter(entry, rates)

    def read_meters(self, query: p4r.TableEntry) -> Iterator[p4r.Entity]:
        _require(self.schema.has_meter, "meter")
        for entry in self._select(query):
            key = self.schema.describe_match(entry.match, entry.priority)
            answer = p4r.DirectMeterEntry(table_entry=key, config=cells.meter_config(entry.rates))
            yield p4r.Entity(direct_meter_entry=answer)

    def sweep(self) -> list[p4r.TableEntry]:
        """The entries that have idled too long. As on BMv2, one is reported every other sweep."""
        expired = self._native.expired_entries(self._table.index, len(self._by_handle))
        fresh = [handle for handle in expired if handle not in self._just_reported]
        self._just_reported = set(fresh)
        reports = [self._describe(self._by_handle[handle]) for handle in fresh]
        for report in reports:
            report.ClearField("action")
        return reports

    def snapshot(self) -> Iterator[p4r.Update]:
        """The updates that would bring an empty table to this state."""
        if self._default is not None:
            yield p4r.Update(type=p4r.Update.MODIFY, entity=p4r.Entity(table_entry=self._default))
        if not self.is_fixed:
            query = p4r.TableEntry(counter_data=p4r.CounterData(), meter_config=p4r.MeterConfig())
            for entity in self.read(query):
                yield p4r.Update(type=p4r.Update.INSERT, entity=entity)

    def _keep(self, entry: Entry) -> Entry:
        self._entries[entry.match, entry.priority] = self._by_handle[entry.handle] = entry
        return entry

    def _choices(self, action: p4r.TableAction) -> list[Choice]:
        if self.profile:
            return self.profile.choices(self.schema, action)
        if not action.HasField("action"):
            raise invalid("an entry of this table needs a direct action")
        return [self.schema.choice(action.action)]

    def _check_resources(self, request: p4r.TableEntry) -> cells.Rates | None:
        timeout_ns = request.idle_timeout_ns
        if timeout_ns < 0 or (timeout_ns and not self.schema.has_timeout):
            raise invalid("idle_timeout_ns is negative, or this table has no idle timeout")
        if request.HasField("counter_data"):
            _require(self.schema.has_counter, "counter")
        if not request.HasField("meter_config"):
            return None
        _require(self.schema.has_meter, "meter")
        return cells.meter_rates(request.meter_config)

    def _insert(self, match: Match, request: p4r.TableEntry, choices: bytes) -> Entry:
        table, priority = self._table, request.priority
        if len(self._entries) >= table.size:
            raise RequestError(StatusCode.RESOURCE_EXHAUSTED, f"the table {table.name} is full")
        handle, encoded = self._handles.take(), table.encode_match(match)
        rank = table.rank(match, priority)
        self._native.add_entry(table.index, handle, encoded, rank, choices, request.idle_timeout_ns)
        return self._keep(Entry(handle, match, priority, request.SerializeToString()))

    def _modify(self, entry: Entry, request: p4r.TableEntry, choices: bytes) -> None:
        native, old = self._native, p4r.TableEntry.FromString(entry.written)
        native.set_choices(self._table.index, entry.handle, choices)
        if request.idle_timeout_ns != old.idle_timeout_ns:
            native.runtime.mp_entry_set_timeout(
                native.pointer, self._table.index, entry.handle, request.idle_timeout_ns
            )
        if self.profile:
            self.profile.count_use(old.action, -1)
        entry.written = request.SerializeToString()

    def _delete(self, entry: Entry) -> None:
        self._native.runtime.mp_entry_remove(self._native.pointer, self._table.index, entry.handle)
        del self._entries[entry.match, entry.priority], self._by_handle[entry.handle]
        self._handles.release(entry.handle)
        self._just_reported.discard(entry.handle)
        if self.profile:
            self.profile.count_use(p4r.TableEntry.FromString(entry.written).action, -1)

    def _write_default(self, change: int, request: p4r.TableEntry) -> None:
        if change != p4r.Update.MODIFY or request.match or request.priority:
            raise invalid("a default entry takes MODIFY only, with no match and no priority")
        if self.profile:
            raise invalid("a table with an action profile has no default entry to set")
        if self.schema.info.const_default_action_id:
            raise RequestError(StatusCode.PERMISSION_DENIED, "the default action is constant")
        if request.idle_timeout_ns:
            raise invalid("a default entry has no idle timeout")
        self._check_resources(request)
        choice = self._table.default
        if request.HasField("action"):
            choice = self.schema.choice(request.action.action, as_default=True)
        encoded = self._table.encode_choices([choice] if choice else [])
        self._native.set_choices(self._table.index, DEFAULT_ENTRY, encoded)
        self._default = request if request.HasField("action") else None

    def _describe_default(self, query: p4r.TableEntry) -> p4r.TableEntry:
        if query.match or query.priority:
            raise invalid("a default entry has no match and no priority")
        answer = p4r.TableEntry(table_id=self.schema.id, is_default_action=True)
        choice = self._table.default
        if self._default is not None:
            choice = self.schema.choice(self._default.action.action, as_default=True)
            answer.metadata = self._default.metadata
            answer.controller_metadata = self._default.controller_metadata
        if choice:
            answer.action.action.CopyFrom(self.schema.describe_choice(choice))
        return answer

    def _describe(self, entry: Entry) -> p4r.TableEntry:
        written = p4r.TableEntry.FromString(entry.written)
        answer = self.schema.describe_match(entry.match, entry.priority)
        answer.action.CopyFrom(written.action)
        answer.metadata = written.metadata
        answer.controller_metadata = written.controller_metadata
        answer.idle_timeout_ns = written.idle_timeout_ns
        members = answer.action.action_profile_action_set.action_profile_actions
        for call in (answer.action.action, *(member.action for member in members)):
            if call.params:
                call.CopyFrom(self.schema.describe_choice(self.schema.choice(call)))
        return answer

    def _select(self, query: p4r.TableEntry) -> Iterable[Entry]:
        if query.is_default_action:
            raise invalid("a default entry has no direct counter or meter")
        if query.match:
            entry = self._entries.get((self.schema.match(query), query.priority))
            return [entry] if entry else []
        if query.priority:
            return [entry for entry in self._entries.values() if entry.priority == query.priority]
        return self._entries.values()

    def _owner(self, change: int, key: p4r.TableEntry, present: bool, kind: str) -> Entry:
        _require(present, kind)
        cells.require_modify(change)
        if key.is_default_action:
            raise invalid(f"a default entry has no direct {kind}")
        return _existing(self._entries.get((self.schema.match(key), key.priority)))

    def _set_meter(self, entry: Entry, rates: cells.Rates | None) -> None:
        entry.rates = rates
        cells.write_meter(self._native, self._table.index, entry.handle, rates)


def _existing(entry: Entry | None) -> Entry:
    if entry is None:
        raise not_found("the entry")
    return entry


def _require(present: bool, kind: str) -> None:
    if not present:
        raise invalid(f"this table has no direct {kind}")


def _signed(count: int) -> int:
    return count - (count >> 63 << 64)
