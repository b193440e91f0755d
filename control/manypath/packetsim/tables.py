"""One switch's entries, written straight into its C tables."""

import ctypes
from collections.abc import Sequence
from typing import cast

import finsy as fy
from finsy.proto import p4r

from manypath.drivers.entries import Entry, Key
from manypath.packetsim.encoding import Encoding, Rows
from manypath.packetsim.world import World
from manypath.switch.native import DEFAULT_ENTRY, INDIRECT, ProgramState
from manypath.switch.p4runtime import cells
from manypath.switch.p4runtime.digests import ALL, FILTERED, OFF
from manypath.switch.p4runtime.handles import Handles
from manypath.switch.p4runtime.replication import Replication


class TableFullError(Exception):
    """The one refusal that a correct driver can meet."""


class _Rows:
    """What one table holds."""

    def __init__(self, encoding: Encoding, name: str) -> None:
        self.encoding = encoding.table(name)
        self.table = self.encoding.table
        self.handle_of: dict[Key, int] = {}
        self.key_at: dict[int, Key] = {}
        self.handles = Handles(len(self.table.fixed_entries))


class SwitchTables:
    """Remembers the entries, so that a switch that was dead can be given them again."""

    def __init__(self, world: World, number: int, encoding: Encoding) -> None:
        self._world, self._number, self._encoding = world, number, encoding
        self._entries: dict[Key, Entry] = {}
        self._state: ProgramState | None = None
        self._cell = (ctypes.c_uint64 * 2)()
        self.updates = 0
        self.boot()

    @property
    def pipeline(self) -> int | None:
        """The address of its state in C, unless it is dead."""
        return self._state.pointer if self._state else None

    def kill(self) -> None:
        """The switch loses all that it holds, and answers no more."""
        self._world.library.mp_switch_boot(self._world.pointer, self._number, None)
        self._state = None

    def boot(self) -> None:
        """Start the switch if it is dead, and write all that it should hold."""
        if self._state:
            return
        library, loaded = self._world.library, self._encoding.loaded
        pointer = library.mp_switch_boot(self._world.pointer, self._number, loaded.address)
        self._state = ProgramState(loaded.program, library, pointer)
        self._replication = Replication(self._state)
        self._rows: dict[str, _Rows] = {}
        entries, self._entries = self._entries, {}
        for key, entry in entries.items():
            self.write(key, entry)

    def write(self, key: Key, entry: Entry | None, known: Rows | None = None) -> None:
        """Insert, change or, with None, remove an entry."""
        old = self._entries.get(key)
        if entry is old or (old is not None and entry == old):
            return
        if state := self._state:
            self.updates += 1
            either = old if entry is None else entry
            if isinstance(either, fy.P4TableEntry):
                self._write_row(state, key, either, old, entry is None, known)
            elif isinstance(either, fy.P4DigestEntry):
                mode = OFF if entry is None else FILTERED if either.ack_timeout_ns else ALL
                index = self._encoding.digest_index(either.digest_id)
                state.runtime.mp_digest_set_mode(state.pointer, index, mode)
            elif either:
                verb = p4r.Update.MODIFY if old else p4r.Update.INSERT
                group = either.encode(self._encoding.names).packet_replication_engine_entry
                self._replication.write(verb if entry else p4r.Update.DELETE, group)
        if entry is None:
            del self._entries[key]
        else:
            self._entries[key] = entry

    def entries(self) -> list[Entry]:
        """All that it has been told to hold."""
        return list(self._entries.values())

    def forget_reports(self, key: Key) -> bool:
        """Let a digest repeat the samples that it has sent. Returns whether it is still on."""
        entry = self._entries.get(key)
        if self._state and isinstance(entry, fy.P4DigestEntry) and entry.ack_timeout_ns:
            index = self._encoding.digest_index(entry.digest_id)
            self._state.runtime.mp_digest_set_mode(self._state.pointer, index, FILTERED)
        return entry is not None

    def read_counters(self, counter: str, indices: Sequence[int]) -> dict[int, int]:
        """The bytes in these cells of an indirect counter."""
        if not self._state or not indices:
            return {}
        array = self._encoding.counter(counter)
        first, last = min(indices), max(indices)
        if first < 0 or last >= array.size:
            raise IndexError(f"the counter {counter} has {array.size} cells")
        counts = self._state.read_counters(INDIRECT, array.start + first, last + 1 - first)
        return {index: counts[index - first][0] for index in indices}

    def read_entry_counters(self, keys: Sequence[Key]) -> dict[Key, int]:
        """The bytes that each of these entries has matched, if the switch holds it."""
        counts = {}
        if state := self._state:
            read, cell = state.runtime.mp_counters_read, self._cell
            for key in keys:
                rows = self._rows.get(str(key[0]))
                if rows and (handle := rows.handle_of.get(key)) is not None:
                    read(state.pointer, rows.table.index, handle, 1, cell)
                    counts[key] = cell[0]
        return counts

    def idle_entries(self) -> list[fy.P4TableEntry]:
        """Those that have matched nothing for their timeout."""
        if not (state := self._state):
            return []
        return [
            cast(fy.P4TableEntry, self._entries[rows.key_at[handle]])
            for rows in self._rows.values()
            for handle in state.expired_entries(rows.table.index, len(rows.key_at))
        ]

    def _write_row(
        self,
        state: ProgramState,
        key: Key,
        entry: fy.P4TableEntry,
        old: Entry | None,
        remove: bool,
        known: Rows | None,
    ) -> None:
        rows = self._rows.get(entry.table_id)
        if rows is None:
            rows = self._rows[entry.table_id] = _Rows(self._encoding, entry.table_id)
        table, library = rows.table, state.runtime
        if entry.is_default_action:
            first = table.encode_choices([table.default] if table.default else [])
            choices = first if remove else rows.encoding.choices(entry)
            state.set_choices(table.index, DEFAULT_ENTRY, choices)
            return
        if remove:
            handle = rows.handle_of.pop(key)
            del rows.key_at[handle]
            rows.handles.release(handle)
            library.mp_entry_remove(state.pointer, table.index, handle)
            return
        timeout_ns = entry.idle_timeout_ns
        if isinstance(old, fy.P4TableEntry):
            handle = rows.handle_of[key]
            state.set_choices(table.index, handle, rows.encoding.choices(entry))
            if timeout_ns != old.idle_timeout_ns:
                library.mp_entry_set_timeout(state.pointer, table.index, handle, timeout_ns)
        elif len(rows.key_at) >= table.size:
            raise TableFullError(f"the table {table.name} is full")
        else:
            match, rank, choices = rows.encoding.row(key, entry, known)
            handle = rows.handle_of[key] = rows.handles.take()
            rows.key_at[handle] = key
            state.add_entry(table.index, handle, match, rank, choices, timeout_ns)
        if entry.meter_config:
            rates = cells.meter_rates(entry.meter_config.encode())
            cells.write_meter(state, table.index, handle, rates)
