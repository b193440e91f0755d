"""GOAL (Hoefler, Siebert and Lumsdaine, 2009), as LogGOPSim and ATLAHS write it."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from manypath.arrays import Bools, Ints, stacked
from manypath.errors import InputError
from manypath.workload.distributions import MAX_FLOW_BYTES
from manypath.workload.jobs import schedule
from manypath.workload.jobs.schedule import ANY, Schedule, Steps, Waits, check_size
from manypath.workload.traces import goal_scanner as scanner
from manypath.workload.traces.goal_scanner import CPU, LABEL, LINE, NIC, PEER, TAG, VALUE, WHAT
from manypath.workload.traces.packed import numbered_lines, text_in_pieces

_NAMES = ("send", "recv", "calc")
_KINDS = np.array([schedule.SEND, schedule.RECEIVE, schedule.COMPUTATION])
_MOST_CPUS = 2**15 - 1
_FORMS = (
    "'LABEL: send SIZEb to RANK', 'LABEL: recv SIZEb from RANK', 'LABEL: calc NANOSECONDS' or "
    "'LABEL requires LABEL', with whole numbers"
)


def read_goal(path: Path) -> Schedule:
    """Raises InputError."""
    return _Reader(path).read()


class _Reader:
    def __init__(self, path: Path) -> None:
        self._path, self._ranks, self._stated_at, self._count = path, 0, 0, 0
        self._rank: int | None = None
        self._is_open = self._has_nics = False
        self._line_of: dict[int, int] = {}
        """Where each rank begins."""
        self._block: list[Ints] = []
        self._steps: list[Steps] = []
        self._waits: list[Waits] = []

    def read(self) -> Schedule:
        for found in self._statements():
            first = 0
            for mark in [*np.flatnonzero(found[:, WHAT] >= scanner.NUM_RANKS).tolist(), len(found)]:
                if mark > first:
                    if not self._is_open:
                        raise self._error(
                            found[first, LINE], "this stands outside 'rank N { ... }'"
                        )
                    self._block.append(found[first:mark])
                    count = self._count + sum(map(len, self._block)) // 8
                    check_size(str(self._path), count, schedule.MAX_STEPS, "steps or more")
                if mark < len(found):
                    self._follow(*found[mark, [WHAT, LINE, VALUE]].tolist())
                first = mark + 1
        if self._rank is not None:
            cause = f"rank {self._rank} has no closing brace: the file may be cut short"
            raise self._error(self._line_of[self._rank], cause)
        for rank in sorted(set(range(self._ranks)) - self._line_of.keys())[:1]:
            has = f"it has {len(self._line_of):,} of {self._ranks:,} ranks"
            raise self._error(self._stated_at, f"rank {rank} is missing: {has}")
        if not self._count:
            raise InputError(f"{self._path}: there are no flows")
        steps, waits = stacked(self._steps), stacked(self._waits)
        notes = ["a rank is one host, so its 'nic' numbers were ignored"] * self._has_nics
        return Schedule("GOAL", [str(self._path)], self._ranks, steps, waits, _NAMES, (), notes)

    def _statements(self) -> Iterator[Ints]:
        line, in_comment = 1, False
        for piece in text_in_pieces(self._path):
            text = np.frombuffer(f"{piece}\n".encode(), np.int8)
            classes, values, in_comment = scanner.words(text, in_comment)
            yield scanner.statements(classes, values, line)
            line += piece.count("\n")
        if in_comment:
            raise InputError(f"{self._path}: a comment that begins with /* has no end")

    def _follow(self, what: int, line: int, value: int) -> None:
        """A statement that gives the file its shape."""
        if what == scanner.NUM_RANKS and not self._ranks:
            if not 1 <= value <= schedule.MAX_RANKS:
                raise self._error(line, f"num_ranks must be from 1 to {schedule.MAX_RANKS:,}")
            self._ranks, self._stated_at = value, line
        elif what == scanner.RANK and self._rank is None:
            if value >= self._ranks:
                raise self._error(line, f"there is no rank {value}: num_ranks is {self._ranks}")
            if value in self._line_of:
                raise self._error(line, f"rank {value} is at line {self._line_of[value]} already")
            self._rank, self._line_of[value] = value, line
        elif what == scanner.OPEN and self._rank is not None and not self._is_open:
            self._is_open = True
        elif what == scanner.CLOSE and self._rank is not None and self._is_open:
            if self._block:
                self._add_rank(self._rank)
            self._rank, self._is_open = None, False
        else:
            wanted = _FORMS if self._is_open else "'rank N {'"
            wanted = "'}'" if self._is_open and what != scanner.WRONG else wanted
            raise self._error(line, f"expected {wanted}, found '{self._text_of(line)}'")

    def _add_rank(self, rank: int) -> None:
        block, self._block = np.concatenate(self._block), []
        is_step = block[:, WHAT] <= scanner.CALC
        rows, waits = block[is_step], block[~is_step]
        what, value, peer = rows[:, WHAT], rows[:, VALUE], rows[:, PEER]
        computes, least = what == scanner.CALC, np.where(what == scanner.RECV, ANY, 0)
        faults = {
            f"its rank does not exist: they are 0 to {self._ranks - 1}": (peer < least)
            | (peer >= self._ranks),
            "a tag is 0 or more, or in a receive -1": rows[:, TAG] < least,
            f"a cpu is from 0 to {_MOST_CPUS:,}": (rows[:, CPU] < 0) | (rows[:, CPU] > _MOST_CPUS),
            f"a message has at most {MAX_FLOW_BYTES:g} bytes": ~computes & (value > MAX_FLOW_BYTES),
        }
        for cause, is_faulty in faults.items():
            self._refuse(rows, is_faulty, cause)
        wanted = np.ascontiguousarray(waits[:, [VALUE, LABEL]]).ravel()
        places, repeated = scanner.find_labels(np.ascontiguousarray(rows[:, LABEL]), wanted)
        self._refuse(rows, np.arange(len(rows)) == repeated, f"rank {rank} has this label already")
        before, after = places.reshape(-1, 2).T
        self._refuse(waits, (before < 0) | (after < 0), f"rank {rank} has no step of such a label")
        columns = (
            *(_KINDS[what], np.full(len(rows), rank), peer, rows[:, TAG], value * ~computes),
            *(value * computes / 1e9, rows[:, CPU], what, rows[:, LINE]),
        )
        self._steps.append(Steps.of(*columns))
        for_start = waits[:, WHAT] == scanner.IREQUIRES
        self._waits.append(Waits(self._count + before, self._count + after, for_start))
        self._count += len(rows)
        self._has_nics |= bool(rows[:, NIC].any())

    def _refuse(self, rows: Ints, is_faulty: Bools, cause: str) -> None:
        for line in rows[is_faulty, LINE][:1].tolist():
            raise self._error(line, f"'{self._text_of(line)}': {cause}")

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._path}, line {line}: {cause}")

    def _text_of(self, line: int) -> str:
        text = next((text for number, text in numbered_lines(self._path) if number == line), "")
        return "".join(c if c.isprintable() else " " for c in text.strip()[:80])
