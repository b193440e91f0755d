"""Between a driver's entries and the bytes that the C tables hold.

Checking is left to finsy and the embedded switch's P4Runtime code, so an entry means the same on
every engine. That is slow, so its results are kept, and plain exact matches go round it.
"""

import functools
import struct
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import finsy as fy
from finsy.proto import p4i, p4r

from manypath.drivers.entries import Key, Program
from manypath.switch.compiler.externs import Array, Digest
from manypath.switch.compiler.widths import words_for
from manypath.switch.native import load_program
from manypath.switch.offline import parse_p4info
from manypath.switch.p4runtime.packet_io import ControllerHeader
from manypath.switch.p4runtime.profiles import Profile
from manypath.switch.p4runtime.schema import Schema, TableSchema

_MOST_KEPT = 1 << 16

Row = tuple[bytes, int, bytes]
"""An entry's match, its rank and its choices."""
Rows = dict[int, Row]
"""By the identity of entries that their user keeps alive."""


class TableEncoding:
    """One table's matches and actions."""

    def __init__(self, schema: TableSchema, names: fy.P4Schema, p4info: p4i.P4Info) -> None:
        self.table = table = schema.table
        self._schema, self._names = schema, names
        self._profile = next(
            (
                Profile(info, [schema])
                for info in p4info.action_profiles
                if info.preamble.id == schema.info.implementation_id
            ),
            None,
        )
        self._matches: dict[Hashable, tuple[bytes, int]] = {}
        self._choices: dict[Hashable, bytes] = {}
        self._exact: list[str] = []
        if all(key.kind == "exact" and key.width <= 64 for key in table.keys):
            self._exact = [field.alias for field in names.tables[schema.id].match_fields]
        self._pack = struct.Struct(f"<{len(self._exact)}Q").pack
        self._mask = sum(key.mask << key.shift for key in table.keys)
        self._mask_bytes = self._mask.to_bytes(8 * table.key_words, "little")

    def row(self, key: Key, entry: fy.P4TableEntry, known: Rows | None) -> Row:
        """`known` has those of the entries so far that several switches may share."""
        if known is None:
            return *self.match(key, entry), self.choices(entry)
        if id(entry) not in known:
            known[id(entry)] = *self.match(key, entry), self.choices(entry)
        return known[id(entry)]

    def match(self, key: Key, entry: fy.P4TableEntry) -> tuple[bytes, int]:
        """The match, and its rank among those that a packet meets."""
        given: dict[str, Any] = entry.match or {}
        if self._exact and len(given) == len(self._exact) and not entry.priority:
            try:
                packed = self._pack(*map(given.get, self._exact))
                if int.from_bytes(packed, "little") | self._mask == self._mask:
                    return self._mask_bytes + packed, self._mask.bit_count()
            except struct.error:
                pass  # Not plain numbers.
        known = key, entry.priority
        if known not in self._matches:
            match = self._schema.match(entry.encode_entry(self._names))
            rank = self.table.rank(match, entry.priority)
            _keep(self._matches, known, (self.table.encode_match(match), rank))
        return self._matches[known]

    def choices(self, entry: fy.P4TableEntry) -> bytes:
        """The action, or the weighted members of a group."""
        action = entry.action
        known: Hashable
        if isinstance(action, fy.P4TableAction):
            known = action.name, entry.is_default_action, *action.args.items()
        elif action and action.action_set:
            known = tuple([(w, each.name, *each.args.items()) for w, each in action.action_set])
        else:
            raise ValueError("an entry needs an action, or a set of them")
        if known not in self._choices:
            encoded = action.encode_table_action(self._names.tables[self._schema.id])
            if self._profile:
                choices = self._profile.choices(self._schema, encoded)
            else:
                choices = [self._schema.choice(encoded.action, as_default=entry.is_default_action)]
            _keep(self._choices, known, self.table.encode_choices(choices))
        return self._choices[known]


class Encoding:
    """A loaded program, by the names that drivers use."""

    def __init__(self, config: bytes, p4info: p4i.P4Info) -> None:
        self.loaded = load_program(config)
        self.names = fy.P4Schema(p4info)
        self._schema = schema = Schema(self.loaded, p4info)
        self._p4info = p4info
        self._tables: dict[str, TableEncoding] = {}
        self._packet_in = ControllerHeader(p4info, "packet_in")
        self._packet_out = ControllerHeader(p4info, "packet_out")
        self.digest_readers = {
            schema.digests[info.preamble.id].index: _digest_reader(
                info, p4info, schema.digests[info.preamble.id]
            )
            for info in p4info.digests
        }

    def table(self, name: str) -> TableEncoding:
        """By its alias or its full name."""
        if name not in self._tables:
            schema = self._schema.tables[self.names.tables[name].id]
            self._tables[name] = TableEncoding(schema, self.names, self._p4info)
        return self._tables[name]

    def counter(self, name: str) -> Array:
        """Where an indirect counter's cells are."""
        return self._schema.counters[self.names.counters[name].id]

    def digest_index(self, name: str) -> int:
        """The number by which the C code knows a digest."""
        return self._schema.digests[self.names.digests[name].id].index

    def frame_from_cpu(self, payload: bytes) -> bytes:
        """With the program's `packet_out` header, if it has one."""
        return self._packet_out.to_frame(p4r.PacketOut(payload=payload))

    def payload_to_cpu(self, frame: bytes) -> bytes | None:
        """Without the program's `packet_in` header."""
        message = self._packet_in.to_message(frame)
        return message.packet.payload if message else None


def encoding_of(program: Program) -> Encoding:
    """Shared by all switches and runs, for as long as the files stay the same."""
    return _shared(program.config.read_bytes(), program.p4info.read_text(), program.p4info)


@functools.lru_cache(maxsize=16)
def _shared(config: bytes, p4info_text: str, p4info_path: Path) -> Encoding:
    return Encoding(config, parse_p4info(p4info_text, p4info_path))


def _keep(kept: dict[Hashable, Any], key: Hashable, value: Any) -> None:
    if len(kept) >= _MOST_KEPT:
        kept.clear()
    kept[key] = value


def _digest_reader(info: p4i.Digest, p4info: p4i.P4Info, digest: Digest) -> Callable[[bytes], Any]:
    """A sample in the form that finsy gives it: a dict for a struct, a tuple, or one number."""
    sizes = [8 * words_for(width) for width in digest.widths]
    narrow = struct.Struct(f"<{len(sizes)}Q").unpack
    wide = struct.Struct("".join(f"{size}s" for size in sizes)).unpack

    def read_wide(sample: bytes) -> tuple[int, ...]:
        return tuple(int.from_bytes(part, "little") for part in wide(sample))

    values = narrow if max(sizes) == 8 else read_wide
    match info.type_spec.WhichOneof("type_spec"):
        case "struct":
            members = p4info.type_info.structs[info.type_spec.struct.name].members
            names = [member.name for member in members]
            return lambda sample: dict(zip(names, values(sample), strict=True))
        case "tuple":
            return values
    return lambda sample: values(sample)[0]
