"""Tables and actions as the control plane sees them, and the bytes that table.h expects of it."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from manypath.switch.compiler.widths import ones, padded, words_for

# P4Runtime's priorities rise and BMv2's fall; this is the pivot that BMv2 converts them around.
TOP_PRIORITY = (1 << 31) - 1


@dataclass(frozen=True)
class Action:
    number: int
    name: str
    widths: tuple[int, ...]

    @cached_property
    def words(self) -> int:
        return sum(map(words_for, self.widths))

    @cached_property
    def shifts(self) -> list[int]:
        """Where each argument starts, in bits, once they are packed into one integer."""
        return [64 * sum(map(words_for, self.widths[:i])) for i in range(len(self.widths))]

    def pack(self, arguments: Sequence[int]) -> int:
        parts = zip(arguments, self.widths, self.shifts, strict=True)
        return sum((argument & ones(width)) << shift for argument, width, shift in parts)


class Choice(NamedTuple):
    action: Action
    arguments: int  # packed
    weight: int = 1
    watch_port: int | None = None


@dataclass(frozen=True)
class Key:
    kind: str  # exact, lpm, ternary or range
    width: int
    shift: int  # where it starts, in bits, once a table's keys are packed into one integer
    mask: int  # the bits that the program lets through


class Match(NamedTuple):
    """An entry's keys, each of the four packed into one integer."""

    mask: int
    value: int
    low: int
    high: int


@dataclass(frozen=True)
class FixedEntry:
    match: Match
    priority: int
    choice: Choice


@dataclass
class Table:
    index: int
    name: str
    keys: list[Key]
    actions: dict[str, Action]
    size: int
    default: Choice | None = None
    fixed_entries: list[FixedEntry] = field(default_factory=list)

    @cached_property
    def key_words(self) -> int:
        return sum(words_for(key.width) for key in self.keys)

    @cached_property
    def has_ranges(self) -> bool:
        return any(key.kind == "range" for key in self.keys)

    @cached_property
    def fits_index(self) -> bool:
        """Whether `table_index.h` can hold its keys."""
        widths = [key.width for key in self.keys]
        return not self.has_ranges and all(widths) and sum(widths) <= 64

    @cached_property
    def has_priorities(self) -> bool:
        return any(key.kind in ("ternary", "range") for key in self.keys)

    @cached_property
    def _program_mask(self) -> int:
        return sum(key.mask << key.shift for key in self.keys)

    @cached_property
    def _argument_words(self) -> int:
        return max((action.words for action in self.actions.values()), default=0)

    def rank(self, match: Match, priority: int) -> int:
        """What decides between entries that match: the priority, or else the longer prefix."""
        return priority if self.has_priorities else match.mask.bit_count()

    def encode_match(self, match: Match) -> bytes:
        mask = match.mask & self._program_mask
        parts = (mask, match.value & mask, match.low, match.high)[: 4 if self.has_ranges else 2]
        return b"".join([part.to_bytes(8 * self.key_words, "little") for part in parts])

    def encode_choices(self, choices: Sequence[Choice]) -> bytes:
        words = self._argument_words
        parts = [struct.pack("<2Q", len(choices), 3 + words)]
        for action, arguments, weight, watch_port in choices:
            watch = 0 if watch_port is None else watch_port + 1
            parts.append(struct.pack("<3Q", action.number, weight, watch))
            parts.append(arguments.to_bytes(8 * words, "little"))
        return b"".join(parts)


def prefix_mask(length: int, width: int) -> int:
    """As on BMv2, a prefix starts at the padding that fills the field's first byte."""
    return ones(length) << padded(width) - length
