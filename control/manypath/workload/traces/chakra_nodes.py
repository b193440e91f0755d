"""The nodes of one file of MLCommons' Chakra, as columns."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from manypath.arrays import Ints, stacked
from manypath.errors import InputError
from manypath.workload.jobs.schedule import MAX_STEPS, check_size
from manypath.workload.traces.columns import Column, Columns
from manypath.workload.traces.packed import unpacked

METADATA, COMPUTE, SEND, RECEIVE, COLLECTIVE = 1, 4, 5, 6, 7
ABSENT = -(2**63)

_NODES = Columns(
    {"id": 1, "type": 3, "control": 4, "data": 5, "micros": 7}, {"name": 2, "attribute": 10}
)
_INPUTS, _INPUT_VALUES = Columns({}, {"inputs": 8}), Columns({}, {"values": 1})
_WHOLE_VALUES = {"int32": 7, "int64": 9, "uint32": 11, "uint64": 13, "bool": 27}
_ATTRIBUTES = Columns(_WHOLE_VALUES, {"name": 1, "string": 29})
_WANTED = ("comm_type", "comm_size", "comm_src", "comm_dst", "comm_tag", "is_cpu_op", "pg_name")
_PIECE_BYTES, _LONGEST_RECORD, _LONGEST_NAME = 2**22, 2**28, 200


class Nodes(NamedTuple):
    """In the file's order. An attribute that a node lacks is ABSENT."""

    id: Ints
    type: Ints
    micros: Ints
    name: Ints
    """A place in the texts, as `pg_name` is."""
    comm_type: Ints
    comm_size: Ints
    comm_src: Ints
    comm_dst: Ints
    comm_tag: Ints
    is_cpu_op: Ints
    pg_name: Ints


class Rank(NamedTuple):
    """One file."""

    nodes: Nodes
    data: Ints
    """`[2, dependency]`: a node's place, and the id that it waits for."""
    control: Ints
    described_groups: list[str]
    """The input of each node of metadata."""


def is_chakra(head: bytes) -> bool:
    """Whether a file begins with metadata, and then with a node of a known type."""
    records, _ = _split(head)
    if not records:  # the metadata may hold a whole program
        return b"\x12" in head[1:5] and b"\n\x06schema" in head[:16]
    nodes = _NODES.read(records[1:2]) if records[0][:1] in b"\n\x12" else None
    return bool(nodes and 1 <= nodes["type"].values.max(initial=0) <= COLLECTIVE)


def read_rank(path: Path, texts: dict[str, int]) -> Rank:
    """Adds its names to `texts`. Raises InputError."""
    parts, waits, groups, count = [], {"data": list[Ints](), "control": list[Ints]()}, [], 0
    for records in _batches(path):
        if not (columns := _NODES.read(records)):
            place = count + _NODES.first_damaged(records) + 1
            raise InputError(f"{path}: its node number {place:,} is not a node of Chakra")
        ids, types, micros = (columns[k].of_each(len(records)) for k in ("id", "type", "micros"))
        refuse_repeated_id(path, ids)
        names = np.array([*_numbered(columns["name"].distinct, texts), *_numbered([b""], texts)])
        names = names[columns["name"].of_each(len(records), -1)]
        attributes = _attributes(path, columns["attribute"], len(records), texts)
        parts.append(Nodes(ids, types, micros, names, *attributes))
        for kind, found in waits.items():
            found.append(np.array([count + columns[kind].owner, columns[kind].values]))
        groups += [_input_of(records[place]) for place in np.flatnonzero(types == METADATA)]
        count += len(records)
        check_size(str(path), count, MAX_STEPS, "nodes or more")
    if not parts:
        raise InputError(f"{path}: it has no nodes")
    return Rank(stacked(parts), np.hstack(waits["data"]), np.hstack(waits["control"]), groups)


def refuse_repeated_id(path: Path, ids: Ints) -> None:
    """Raises InputError, if there is one."""
    in_order = np.sort(ids)
    for repeated in in_order[1:][np.diff(in_order) == 0][:1]:
        raise InputError(f"{path}, node {repeated}: two nodes have this id")


def _batches(path: Path) -> Iterator[list[bytes]]:
    """The nodes' records, without the metadata before them."""
    rest, skipped, done = b"", 1, 0
    with unpacked(path) as file:
        while piece := file.read(max(_PIECE_BYTES, len(rest))):
            data = rest + piece
            records, end = _split(data)
            if records[skipped:]:
                yield records[skipped:]
            rest, skipped, done = data[end:], skipped and not records, done + end
            if len(rest) > _LONGEST_RECORD:
                break
    if rest:
        raise InputError(f"{path}: at byte {done:,} it is cut short, or is not a trace of Chakra")


def _split(data: bytes) -> tuple[list[bytes], int]:
    """Each record follows its length, as a varint. Returns the whole ones, and where they end."""
    records, at, size = [], 0, len(data)
    while at < size:
        length, first = data[at], at + 1
        if length > 0x7F:
            length &= 0x7F
            while first < min(size, at + 5) and data[first - 1] > 0x7F:
                length |= (data[first] & 0x7F) << 7 * (first - at)
                first += 1
            if data[first - 1] > 0x7F:
                break
        if first + length > size:
            break
        at = first + length
        records.append(data[first:at])
    return records, at


def _attributes(path: Path, column: Column, count: int, texts: dict[str, int]) -> list[Ints]:
    """A column for each of `_WANTED`. Most of them repeat, so each distinct one is parsed once."""
    if not (parsed := _ATTRIBUTES.read(column.distinct)):
        raise InputError(f"{path}: a node has an attribute that is damaged")
    values, strings = np.full(len(column.distinct), ABSENT), parsed["string"]
    for kind in _WHOLE_VALUES:
        values[parsed[kind].owner] = parsed[kind].values
    names = [name.decode(errors="replace") for name in parsed["name"].distinct]
    places = np.array([*(_WANTED.index(name) if name in _WANTED else -1 for name in names), -1])
    places = places[parsed["name"].of_each(len(values), -1)]
    is_group = places == _WANTED.index("pg_name")
    named = strings.of_each(len(values), -1)
    for place in np.flatnonzero(is_group & ((named >= 0) | (values != ABSENT))):
        text = strings.distinct[named[place]] if named[place] >= 0 else b"%d" % values[place]
        [values[place]] = _numbered([text], texts)
    for place in places[(places >= 0) & (values == ABSENT)][:1]:
        raise InputError(f"{path}: a node's {_WANTED[place]} is not a whole number")
    table = np.full((len(_WANTED) + 1, count), ABSENT)
    table[places[column.values], column.owner] = values[column.values]
    return list(table[:-1])


def _numbered(names: list[bytes], texts: dict[str, int]) -> list[int]:
    decoded = (name[:_LONGEST_NAME].decode(errors="replace") for name in names)
    return [texts.setdefault(name, len(texts)) for name in decoded]


def _input_of(record: bytes) -> str:
    inputs = _INPUTS.read([record])
    values = inputs and _INPUT_VALUES.read(inputs["inputs"].distinct[:1])
    return b"".join(values["values"].distinct).decode(errors="replace") if values else ""
