"""The P4Info tied to the program: it checks P4Runtime's matches and actions, and converts them."""

import functools
from typing import TypeVar

from finsy.proto import p4i, p4r
from grpc import StatusCode

from manypath.switch.compiler.document import named, within
from manypath.switch.compiler.tables import Choice, Key, Match, Table, prefix_mask
from manypath.switch.compiler.widths import ones, padded
from manypath.switch.errors import ProgramError
from manypath.switch.native import LoadedProgram
from manypath.switch.p4runtime.status import RequestError, by_id, invalid
from manypath.switch.p4runtime.wire import canonical, to_int

T = TypeVar("T")

MATCH_KINDS = {
    p4i.MatchField.EXACT: "exact",
    p4i.MatchField.LPM: "lpm",
    p4i.MatchField.TERNARY: "ternary",
    p4i.MatchField.RANGE: "range",
    p4i.MatchField.OPTIONAL: "optional",
}


class TableSchema:
    def __init__(self, info: p4i.Table, table: Table, p4info: p4i.P4Info) -> None:
        self.info = info
        self.table = table
        self.id = info.preamble.id
        self.has_counter = any(c.direct_table_id == self.id for c in p4info.direct_counters)
        self.has_meter = any(meter.direct_table_id == self.id for meter in p4info.direct_meters)
        self.has_timeout = info.idle_timeout_behavior == p4i.Table.NOTIFY_CONTROL

        self._keys: dict[int, tuple[str, Key]] = {}
        for field, key in zip(info.match_fields, table.keys, strict=True):
            kind = MATCH_KINDS.get(field.match_type, "")
            if kind.replace("optional", "ternary") != key.kind or field.bitwidth > key.width:
                raise ProgramError(f"the key {field.name!r} differs from the program's")
            self._keys[field.id] = kind, key
        self._required = sum(key.mask << key.shift for key in table.keys if key.kind == "exact")
        self._open_ranges = sum(ones(k.width) << k.shift for k in table.keys if k.kind == "range")

        actions = {action.preamble.id: action for action in p4info.actions}
        self._actions = {}
        for reference in info.action_refs:
            about = named(actions, reference.id, "action")
            action = named(table.actions, about.preamble.name, "action")
            if action.widths != tuple(parameter.bitwidth for parameter in about.params):
                raise ProgramError(f"the parameters of {action.name!r} differ from the program's")
            places = zip(about.params, action.widths, action.shifts, strict=True)
            parameters = {parameter.id: (width, shift) for parameter, width, shift in places}
            self._actions[reference.id] = action, parameters, reference.scope

    def match(self, entry: p4r.TableEntry) -> Match:
        masks = values = lows = seen = 0
        highs = self._open_ranges
        for field in entry.match:
            kind, key = by_id(self._keys, field.field_id, "match field")
            if field.WhichOneof("field_match_type") != kind or seen >> key.shift & 1:
                raise invalid(f"match field {field.field_id} must be given once, as {kind}")
            full = (1 << key.width) - 1
            seen |= full << key.shift
            if kind == "exact":
                value, mask = to_int(field.exact.value, key.width), full
            elif kind == "range":
                low, high = (to_int(end, key.width) for end in (field.range.low, field.range.high))
                if low > high or (low, high) == (0, full):
                    raise invalid("a range must have low <= high, and be left out if it is whole")
                lows |= low << key.shift
                highs ^= (full ^ high) << key.shift
                continue
            else:
                value, mask = _masked(kind, field, key.width)
            masks |= mask << key.shift
            values |= value << key.shift
        if self._required & ~seen:
            raise invalid("an exact match field is missing")
        if entry.priority <= 0 if self.table.has_priorities else entry.priority:
            raise invalid("a priority above 0 goes with ternary, range and optional keys only")
        return Match(masks, values, lows, highs)

    def choice(self, call: p4r.Action, *, as_default: bool = False) -> Choice:
        action, parameters, scope = by_id(self._actions, call.action_id, "action of this table")
        if scope == (p4i.ActionRef.TABLE_ONLY if as_default else p4i.ActionRef.DEFAULT_ONLY):
            raise RequestError(StatusCode.PERMISSION_DENIED, f"{action.name} is out of scope here")
        arguments = seen = 0
        for parameter in call.params:
            width, shift = by_id(parameters, parameter.param_id, "parameter")
            arguments |= to_int(parameter.value, width) << shift
            seen |= 1 << shift
        if not len(call.params) == seen.bit_count() == len(parameters):
            raise invalid(f"{action.name} takes each of its {len(parameters)} parameters once")
        return Choice(action, arguments)

    def describe_match(self, match: Match, priority: int) -> p4r.TableEntry:
        """The canonical form of an entry's key."""
        entry = p4r.TableEntry(table_id=self.id, priority=priority)
        for field_id, (kind, key) in self._keys.items():
            full = ones(key.width)
            mask, value, low, high = (part >> key.shift & ones(padded(key.width)) for part in match)
            if not mask and (kind != "range" or (low, high) == (0, full)):
                continue
            field = entry.match.add(field_id=field_id)
            if kind == "range":
                field.range.low, field.range.high = canonical(low), canonical(high)
                continue
            getattr(field, kind).value = canonical(value)
            if kind == "lpm":
                field.lpm.prefix_len = mask.bit_count()
            elif kind == "ternary":
                field.ternary.mask = canonical(mask)
        return entry

    def describe_choice(self, choice: Choice) -> p4r.Action:
        call = p4r.Action()
        for action_id, (action, parameters, _) in self._actions.items():
            if action is choice.action:
                call.action_id = action_id
                for param_id, (width, shift) in parameters.items():
                    value = canonical(choice.arguments >> shift & ones(width))
                    call.params.add(param_id=param_id, value=value)
        return call


def _masked(kind: str, field: p4r.FieldMatch, width: int) -> tuple[int, int]:
    value = to_int(getattr(field, kind).value, width)
    if kind == "lpm":
        if not 0 <= field.lpm.prefix_len <= width:
            raise invalid(f"a prefix must be at most {width} bits long")
        mask = prefix_mask(field.lpm.prefix_len, width)
    else:
        mask = to_int(field.ternary.mask, width) if kind == "ternary" else ones(width)
    if not mask:
        raise invalid("a field that matches anything must be left out")
    if value & ~mask:
        raise invalid("a value has bits set outside its mask or prefix")
    return value, mask


class Schema:
    def __init__(self, loaded: LoadedProgram, p4info: p4i.P4Info) -> None:
        self.loaded = loaded
        self.p4info = p4info
        program = loaded.program
        self.absent: dict[int, str] = {}
        """What p4c keeps in the P4Info but drops from the program, since nothing reaches it."""
        self.tables: dict[int, TableSchema] = {}
        tables = self._tie([info.preamble for info in p4info.tables], program.tables, "table")
        present = [info for info in p4info.tables if info.preamble.name in program.tables]
        for info in present:
            with within("P4Info table", info.preamble.name):
                table = tables[info.preamble.id]
                if info.implementation_id not in {
                    0,
                    *(p.preamble.id for p in p4info.action_profiles),
                }:
                    raise ProgramError("its action profile is missing")
                self.tables[info.preamble.id] = TableSchema(info, table, p4info)
        if len({schema.table.index for schema in self.tables.values()}) < len(present):
            raise ProgramError("P4Info: two tables share a name or an id")
        counters = [counter.preamble for counter in p4info.counters]
        self.counters = self._tie(counters, program.counters, "counter")
        self.meters = self._tie([m.preamble for m in p4info.meters], program.meters, "meter")
        self.digests = self._tie([d.preamble for d in p4info.digests], program.digests, "digest")
        self._refuse_another_programs()

    def require_present(self, entity: p4r.Entity) -> None:
        """Refuse a request that names something absent."""
        if not self.absent:
            return
        for identifier in (
            entity.table_entry.table_id,
            entity.direct_counter_entry.table_entry.table_id,
            entity.direct_meter_entry.table_entry.table_id,
            entity.counter_entry.counter_id,
            entity.meter_entry.meter_id,
            entity.digest_entry.digest_id,
        ):
            if identifier in self.absent:
                raise RequestError(
                    StatusCode.NOT_FOUND,
                    f"the {self.absent[identifier]} is in the P4Info but not in the program: "
                    "p4c drops what is never reached",
                )

    def _refuse_another_programs(self) -> None:
        """Each has things to control that the other lacks, and they have none in common."""
        program = self.loaded.program
        to_fill = [t for t in program.tables.values() if t.keys and not t.fixed_entries]
        in_common = self.tables or self.counters or self.meters or self.digests
        if self.absent and not in_common and (to_fill or program.counters or program.meters):
            example = next(iter(self.absent.values()))
            raise ProgramError(f"the P4Info is another program's: this one has no {example}")

    def _tie(self, preambles: list[p4i.Preamble], items: dict[str, T], kind: str) -> dict[int, T]:
        self.absent |= {p.id: f"{kind} {p.name}" for p in preambles if p.name not in items}
        return {p.id: items[p.name] for p in preambles if p.name in items}


@functools.lru_cache(maxsize=16)
def shared_schema(loaded: LoadedProgram, p4info: bytes) -> Schema:
    return Schema(loaded, p4i.P4Info.FromString(p4info))
