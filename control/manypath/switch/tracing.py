"""One frame through one switch, step by step, as the generated code itself tells it."""

import ctypes
import json
import mmap
import re
import struct
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

from manypath.switch import build
from manypath.switch.compiler.layout import VALID, Layout, Place
from manypath.switch.compiler.program import translate
from manypath.switch.compiler.widths import words_for
from manypath.switch.errors import SwitchError
from manypath.switch.native import DROP_PORT, open_library

STAGES = ("parser", "ingress", "egress")

_MOST_NOTE_BYTES = 64 << 20  # as in tracing.h
_HEADING = struct.Struct("<4Q")
_CHOICE_WORDS = 3
_one_at_a_time = threading.Lock()


class Note(IntEnum):
    BEGINS_STAGE, ENDS_STAGE, IN_STATE, LOOKED_UP, ACTED, TESTED = range(6)
    REGISTER_BEFORE, REGISTER_AFTER, SENT, REPORTED = range(6, 10)


class Change(NamedTuple):
    """Of a field, of a register's cell such as `flowlets[7]`, or of `HEADER.valid`."""

    name: str
    before: int
    after: int


@dataclass
class Step:
    """Its `kind` is parser, table, condition, statements or digest."""

    stage: str
    kind: str
    name: str
    """A table's or a digest's. For the others, their P4 or the parser's states."""
    file: str | None = None
    line: int | None = None
    key: dict[str, int] = field(default_factory=dict)
    hit: bool | None = None
    """For a condition, whether it held."""
    action: str | None = None
    arguments: dict[str, int] = field(default_factory=dict)
    member: tuple[int, int] | None = None
    """Of a group: which was chosen, from 1, and how many there are."""
    changes: list[Change] = field(default_factory=list)
    headers: list[str] = field(default_factory=list)
    """Those that the parser found."""
    error: str | None = None


class Drop(NamedTuple):
    """Why a switch sent nothing on."""

    reason: str
    file: str | None = None
    line: int | None = None


@dataclass
class Passage:
    """All that one frame caused in one switch."""

    steps: list[Step] = field(default_factory=list)
    sent: list[tuple[int, bytes]] = field(default_factory=list)
    """Each port, with its frame."""
    drop: Drop | None = None


class Tracer:
    """For one program, as BMv2 JSON. Its P4 is quoted from `folder`, if that is given."""

    def __init__(self, config: bytes, folder: Path | None = None) -> None:
        self._folder = folder
        self.program = translate(config)
        library = build.library(self.program.traced_source)
        self._run = open_library(library, {"mp_trace": "i puupup"}).mp_trace
        self.document = document = json.loads(config)
        self.layout = Layout(document)
        self.controls = {control["name"]: control for control in document["pipelines"]}
        self.emitted: list[str] = document["deparsers"][0]["order"]
        self.places = dict(self._named_places())

    def run(self, pipeline: int, port: int, frame: bytes, priorities: int = 2) -> Passage:
        """`pipeline` is a `ProgramState.pointer` of this program. Its registers change for good."""
        with _one_at_a_time, mmap.mmap(-1, _MOST_NOTE_BYTES) as notes:
            address = ctypes.addressof(ctypes.c_char.from_buffer(notes))
            size = self._run(pipeline, priorities, port, frame, len(frame), address)
            if size > _MOST_NOTE_BYTES:
                raise SwitchError(
                    "the program clones or recirculates this packet too often to trace"
                )
            return _Reading(self).of(notes[:size])

    def quoted(self, node: dict[str, Any]) -> str:
        """A condition's P4, or the first line of some statements."""
        file, line = _source(node)
        fragment = str((node.get("source_info") or {}).get("source_fragment") or node["name"])
        if self._folder and file and line and "key" in node:
            with suppress(OSError, ValueError, IndexError):
                whole = (self._folder / file).read_text().split("\n")[line - 1]
                return whole.partition("//")[0].strip() + " ..." * fragment.endswith("...")
        return fragment

    def _named_places(self) -> Iterator[tuple[str, Place]]:
        """The fields that a user would know, and no local variable."""
        for name, header in self.layout.headers.items():
            if name in self.emitted:
                yield f"{name}.valid", Place(header, VALID)
            for part in header.type.fields:
                if name in (*self.emitted, "standard_metadata") or (
                    header.metadata and name != "scalars" and not name.startswith("tmp")
                ):
                    yield f"{name}.{part}", header.place(part)
                elif found := re.fullmatch(r"[^.]+\.(?:_(\w+?)[0-9]+|(.+))", part):
                    yield f"meta.{found[1] or found[2]}", header.place(part)


class _Reading:
    """From one frame's notes to its steps."""

    def __init__(self, tracer: Tracer) -> None:
        self._tracer, self._passage = tracer, Passage()
        self._stage, self._fields, self._register = STAGES[0], b"", 0
        self._states: list[dict[str, Any]] = []
        self._dropper: Step | None = None

    def of(self, notes: bytes) -> Passage:
        at = 0
        while at < len(notes):
            kind, subject, detail, size = _HEADING.unpack_from(notes, at)
            at += _HEADING.size + size
            self._hear(Note(kind), subject, detail, notes[at - size : at])
        if not self._passage.sent:
            self._passage.drop = self._why_dropped()
        return self._passage

    def _hear(self, note: Note, subject: int, detail: int, data: bytes) -> None:
        steps, document = self._passage.steps, self._tracer.document
        match note:
            case Note.BEGINS_STAGE:
                self._stage, self._fields, self._states = STAGES[subject], data, []
                steps += [Step(self._stage, "parser", "")] * (self._stage == "parser")
            case Note.IN_STATE:
                self._states.append(document["parsers"][0]["parse_states"][subject])
            case Note.ENDS_STAGE if self._stage == "parser":
                self._fields, step = data, steps[-1]
                step.name = " ".join(state["name"] for state in self._states)
                step.headers = [h for h in self._tracer.emitted if self._value(f"{h}.valid")]
                error = next((name for name, code in document["errors"] if code == detail), None)
                step.error = None if error == "NoError" else error
                step.file, step.line = _source(document["parsers"][0])
            case Note.LOOKED_UP:
                steps.append(self._looked_up(self._node(subject), detail, data))
            case Note.TESTED:
                node = self._node(subject)
                steps.append(
                    Step(self._stage, "condition", self._tracer.quoted(node), *_source(node))
                )
                steps[-1].hit = bool(detail)
            case Note.ACTED:
                self._acted(steps[-1], data)
            case Note.REGISTER_BEFORE:
                self._register = int.from_bytes(data, "little")
            case Note.REGISTER_AFTER if (after := int.from_bytes(data, "little")) != self._register:
                steps[-1].changes.append(Change(self._cell_name(subject), self._register, after))
            case Note.SENT:
                self._passage.sent.append((subject, data))
            case Note.REPORTED:
                steps.append(Step("ingress", "digest", list(self._tracer.program.digests)[subject]))

    def _node(self, number: int) -> dict[str, Any]:
        control = self._tracer.controls[self._stage]
        node: dict[str, Any] = [*control["tables"], *control["conditionals"]][number]
        return node

    def _looked_up(self, table: dict[str, Any], detail: int, choice: bytes) -> Step:
        if not table["key"] and table["name"].startswith("tbl_"):  # p4c's, around statements
            return Step(self._stage, "statements", self._tracer.quoted(table), *_source(table))
        step = Step(self._stage, "table", table["name"], *_source(table), hit=bool(detail & 1))
        for key in table["key"]:
            place = self._tracer.layout.place(key["target"])
            is_there = place.header.metadata or self._read(Place(place.header, VALID))
            step.key[key.get("name") or ".".join(key["target"])] = is_there and self._read(place)
        if not choice:
            return step
        action = self._tracer.document["actions"][int.from_bytes(choice[:8], "little")]
        step.action, at = action["name"], 8 * _CHOICE_WORDS
        for parameter in action["runtime_data"]:
            end = at + 8 * words_for(parameter["bitwidth"])
            step.arguments[parameter["name"]], at = int.from_bytes(choice[at:end], "little"), end
        if (members := detail >> 32) > 1:
            step.member = 1 + ((detail & 0xFFFFFFFF) >> 1), members
        return step

    def _acted(self, step: Step, fields: bytes) -> None:
        before = {name: self._read(place) for name, place in self._tracer.places.items()}
        self._fields = fields
        for name, place in self._tracer.places.items():
            is_shown = place.header.metadata or place.field is VALID
            is_shown = is_shown or bool(self._read(Place(place.header, VALID)))
            if (after := self._read(place)) != before[name] and is_shown:
                step.changes.append(Change(name, before[name], after))
                if name == "standard_metadata.egress_spec":
                    self._dropper = step if after == DROP_PORT else None

    def _why_dropped(self) -> Drop:
        steps, step = self._passage.steps, self._dropper
        if step is None:
            if group := self._value("standard_metadata.mcast_grp"):
                return Drop(f"its multicast group {group} has no ports")
            return Drop("the switch has no queue of its priority")
        if step.kind == "table":
            how = "matched it to" if step.hit else "has no entry for it, and its default is"
            return Drop(f"the table {step.name} {how} {step.action}", step.file, step.line)
        place = next(n for n, each in enumerate(steps) if each is step)
        reason = f"`{step.name}` ran"
        for cause in [each for each in steps[:place] if each.hit is not None][-1:]:
            outcome = {"table": ("missed", "hit"), "condition": ("was false", "was true")}
            reason += f" after `{cause.name}` {outcome[cause.kind][bool(cause.hit)]}"
        errors = (f". The parser had stopped with {each.error}" for each in steps if each.error)
        return Drop(reason + next(errors, ""), step.file, step.line)

    def _cell_name(self, word: int) -> str:
        name, array = next(
            (name, array)
            for name, array in reversed(self._tracer.program.registers.items())
            if array.start <= word
        )
        return f"{name}[{(word - array.start) // words_for(array.width)}]"

    def _value(self, name: str) -> int:
        return self._read(self._tracer.places[name])

    def _read(self, place: Place) -> int:
        at = 8 * (int(place.header.start) + place.field.offset)
        return int.from_bytes(self._fields[at : at + 8 * place.field.words], "little")


def _source(node: dict[str, Any]) -> tuple[str | None, int | None]:
    found = node.get("source_info") or {}
    return found.get("filename"), found.get("line")
