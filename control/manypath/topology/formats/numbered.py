"""What Netbench and floodns share: `key=value` lines that sort numbered nodes into sets."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from manypath.errors import InputError
from manypath.text.formats import SavedFile
from manypath.text.numerals import is_id
from manypath.text.spec import some
from manypath.topology.draft import Draft, StatedCable
from manypath.topology.limits import check_size

_SETTING = re.compile(r'[ \t"]*([\w|]+)[ \t]*[=:](.*)', re.DOTALL)


class Properties:
    """A file's settings, by their keys in any case. `rest` is the file without them."""

    def __init__(self, file: SavedFile, keys: Sequence[str]) -> None:
        self.source = file.source
        self._found: dict[str, tuple[int, str]] = {}
        known, unknown = {key.lower() for key in keys}, []
        lines = [line.partition("#")[0].rstrip() for line in file.text.split("\n")]
        lines = ["" if line.lstrip().startswith("!") else line for line in lines]
        for start in range(len(lines)):
            end = start
            while lines[end].endswith("\\") and end + 1 < len(lines):
                end += 1
            whole = "".join(part.removesuffix("\\") for part in lines[start : end + 1])
            if match := _SETTING.match(whole):
                key, entry = match[1].lower(), (start + 1, match[2].strip(' \t",;'))
                if key not in known:
                    unknown += [match[1]] if "=" in whole else []
                elif self._found.setdefault(key, entry) is not entry:
                    raise InputError(f"{self.source}, line {start + 1}: {match[1]} is given twice")
                lines[start : end + 1] = [""] * (end + 1 - start)
            elif end > start:
                raise InputError(f"{self.source}, line {start + 1}: expected key=value")
        self.rest = "\n".join(lines)
        self.notes = [f"these settings are ignored: {some(unknown)}"] if unknown else []

    def __contains__(self, key: str) -> bool:
        return key.lower() in self._found

    def place(self, key: str) -> str:
        """Where a setting stands, for a message."""
        return f"{self.source}, line {self._found[key.lower()][0]}: {key}"

    def text(self, key: str) -> str:
        """A setting that must be there."""
        if key not in self:
            raise InputError(f"{self.source}: there is no line {key}=")
        return self._found[key.lower()][1]

    def count(self, key: str) -> int:
        """A setting that is a whole number."""
        return self.whole(key, self.text(key))

    def whole(self, key: str, text: str) -> int:
        """A whole number that is part of a setting."""
        if not is_id(text.strip()):
            raise InputError(f"{self.place(key)}: '{text.strip()[:40]}' is not a whole number")
        return int(text)

    def members(self, key: str, kind: str = "set") -> list[str] | None:
        """What stands between the commas of `set(...)`, or None if the setting is no such thing."""
        match = re.fullmatch(rf"{kind}\s*\((.*)\)", self.text(key), re.IGNORECASE | re.DOTALL)
        return [part for part in match[1].split(",") if part.strip()] if match else None

    def nodes(self, key: str, count: int) -> set[int]:
        """A setting that is `set(...)` or `incl_range(first, last)`, of nodes below `count`."""
        bounds = self.members(key, "incl_range")
        listed = self.members(key) if bounds is None else bounds
        if listed is None or (bounds is not None and len(bounds) != 2):
            raise InputError(f"{self.place(key)}: expected set(...) or incl_range(first, last)")
        ids = [self.whole(key, part) for part in listed]
        if ids and max(ids) >= count:
            raise InputError(f"{self.place(key)}: there is no node {max(ids)} among {count}")
        check_size(self.source, count, 0)
        return set(range(ids[0], ids[1] + 1) if bounds else ids)


def numbered_draft(
    format_: str, file: Properties, count: int, hosts: set[int], switches: set[int], tors: set[int]
) -> tuple[Draft, list[str]]:
    """A draft with no cables yet, and each node's name: `h7` or `s7`.

    With no hosts, traffic begins and ends at the ToRs, so each gets a host with its own number.
    """
    if both := hosts & switches:
        raise InputError(f"{file.source}: node {min(both)} is both a server and a switch")
    if neither := set(range(count)) - hosts - switches:
        raise InputError(f"{file.source}: node {min(neither)} is neither a server nor a switch")
    if not hosts and not tors:
        raise InputError(f"{file.source}: there is no server and no ToR")
    names = [f"h{id_}" if id_ in hosts else f"s{id_}" for id_ in range(count)]
    host_names, switch_names = ([names[id_] for id_ in sorted(ids)] for ids in (hosts, switches))
    draft = Draft(format_, host_names, switch_names, [], notes=list(file.notes))
    return replace(draft, hosts_to_add={f"h{id_}": f"s{id_}" for id_ in sorted(tors)}), names


def cable_between(names: Sequence[str], ends: Iterable[int], place: str) -> StatedCable:
    """A cable with no rate, between two nodes by their numbers."""
    a, b = ends
    if max(a, b) >= len(names):
        raise InputError(f"{place}: there is no node {max(a, b)} among {len(names)}")
    return StatedCable(names[a], names[b])
