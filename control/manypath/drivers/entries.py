"""What a switch can be asked to hold, and changes to it."""

import functools
import json
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import finsy as fy

Entry = fy.P4TableEntry | fy.P4MulticastGroupEntry | fy.P4DigestEntry
Key = tuple[Hashable, ...]

LAST_STAGE = 1_000_000

# A named tuple's own constructor takes three times as long, which shows in each new flow's cost.
_new = tuple.__new__


class Program(NamedTuple):
    """p4c's output for one program."""

    config: Path
    p4info: Path


@functools.cache
def controlled_tables(program: Program) -> frozenset[str]:
    """The tables whose entries all come from a controller.

    That leaves out those with entries in the P4, and those that p4c dropped as unreachable.
    """
    pipelines = json.loads(program.config.read_bytes())["pipelines"]
    tables = (table for pipeline in pipelines for table in pipeline["tables"])
    return frozenset(table["name"] for table in tables if not table.get("entries"))


class Placed(NamedTuple):
    """An entry for a switch. Every switch finishes one stage before any begins the next."""

    stage: int
    switch: str
    entry: Entry


class Change(NamedTuple):
    """An entry to write, or None to remove one, on behalf of an owner."""

    stage: int
    entry: Entry | None
    owner: Hashable


Changes = dict[tuple[str, Key], Change]


def key_of(entry: Entry) -> Key:
    """What makes two entries the same one, whatever their actions."""
    if isinstance(entry, fy.P4TableEntry):
        key = (entry.table_id, *sorted((entry.match or {}).items()))
        return (*key, entry.priority) if entry.priority else key
    if isinstance(entry, fy.P4MulticastGroupEntry):
        return ("multicast", entry.multicast_group_id)
    return ("digest", entry.digest_id)


def table_entry(
    table: str,
    match: dict[str, Any],
    action: fy.P4TableAction | fy.P4IndirectAction,
    **more: Any,
) -> fy.P4TableEntry:
    """Exact matches are numbers and prefixes are (number, length), as a switch reads them back."""
    return fy.P4TableEntry(table, match=fy.P4TableMatch(match), action=action, **more)


def default_entry(table: str, action: fy.P4TableAction) -> fy.P4TableEntry:
    """What a table does on a miss. In a table with no key, that is how a program is configured."""
    return fy.P4TableEntry(table, action=action, is_default_action=True)


def is_default(entry: Entry | None) -> bool:
    """Such an entry is always there, so it is changed or reset, and never inserted or deleted."""
    return isinstance(entry, fy.P4TableEntry) and entry.is_default_action


class Owners:
    """Remembers which entries each owner has, so that an owner need only state the new set."""

    def __init__(self) -> None:
        self._held: dict[Hashable, set[tuple[str, Key]]] = {}
        self._owner: dict[tuple[str, Key], Hashable] = {}
        self._changes: Changes = {}

    def __len__(self) -> int:
        return len(self._owner)

    def replace(self, owner: Hashable, placed: Iterable[Placed], *, keep: bool = False) -> None:
        """Give an owner these entries. Its others go in the last stage, unless it may keep them."""
        before, owners, changes = self._held.pop(owner, None), self._owner, self._changes
        now = set(before) if keep and before else set()
        # Switches may share an entry, and then share its key and its change too.
        known: dict[int, tuple[Key, Change]] = {}
        for stage, switch, entry in placed:
            made = known.get(id(entry))
            if made is None or made[1].stage != stage:
                key = made[0] if made else key_of(entry)
                made = known[id(entry)] = key, _new(Change, (stage, entry, owner))
            place = switch, made[0]
            now.add(place)
            owners[place] = owner
            changes[place] = made[1]
        if before:
            removal = _new(Change, (LAST_STAGE, None, owner))
            for place in before - now if now else before:
                if owners.get(place) == owner:
                    del owners[place]
                    changes[place] = removal
        if now:
            self._held[owner] = now

    def take_changes(self) -> Changes:
        """The changes since this was last called."""
        changes, self._changes = self._changes, {}
        return changes
