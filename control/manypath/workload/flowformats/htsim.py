"""htsim's connection matrices."""

import re
from dataclasses import replace

import numpy as np

from manypath.arrays import Ints
from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile
from manypath.text.numerals import is_id, seconds_in
from manypath.text.spec import unknown
from manypath.text.tables import Column, Row, Table
from manypath.workload.flowformats.htsim_triggers import Trigger, declare, waits_of
from manypath.workload.flowformats.listed import FlowList, FlowReader, whole_bytes
from manypath.workload.model import UNBOUNDED

_KEYS = ("start", "size", "id", "msg", "prio", "trigger", "send_done_trigger", "recv_done_trigger")


def _recognises(file: SavedFile) -> bool:
    return file.head[:20].words().find("connections") is not None


def _read(file: SavedFile, time: str | None) -> FlowList:
    """`Nodes N`, `Connections N`, then `src->dst start T size B`. Size 0 never ends."""
    table = file.table.words()
    header = table.find("connections") or 0
    rows, settings = [], []
    triggers: dict[str, Trigger] = {}
    for row in table.rows[header + 1 :]:
        text = re.sub(r" ?-> ?", "->", " ".join(row.cells)).lower()
        words = re.sub(r" msg(?! [0-9])\b", " msg 0", text).split()
        if words[0] == "trigger":
            declare(triggers, words, table.place(row))
        if words[0] in ("nodes", "triggers", "failures", "trigger"):
            continue
        ends, keys = words[0].split("->"), dict(zip(words[1::2], words[2::2], strict=False))
        if words[0] == "failure":
            raise InputError(f"{table.place(row)}: give failures with --fail, and not in this file")
        if len(ends) != 2 or not all(map(is_id, ends)) or len(words) != 1 + 2 * len(keys):
            raise InputError(f"{table.place(row)}: expected 'src->dst start TIME size BYTES'")
        for key in sorted(keys.keys() - _KEYS):
            raise InputError(f"{table.place(row)}: {unknown('word', key, _KEYS)}")
        if "size" not in keys or ("start" in keys) == ("trigger" in keys):
            raise InputError(f"{table.place(row)}: a flow needs a size, and a start or a trigger")
        rows.append(Row(row.line, [*ends, keys.get("start", "0"), keys["size"]]))
        settings.append(keys)
    body = replace(table, rows=rows)
    body.check_count(int(table.rows[header].cells[1]), "connections")
    start_s = body.numbers(Column(2), seconds_in, seconds_in(time or "ps"))
    if time is None and 0 < start_s.max(initial=0) < 1e-6:
        raise InputError(
            f"{table.source}: htsim reads start times in picoseconds, but these look like"
            f" microseconds. Say which: {table.source}:time=us or {table.source}:time=ps"
        )
    sizes = whole_bytes(body, Column(3))
    src, dst = ([str(id_) for id_ in body.ids(place)] for place in (0, 1))
    sizes[sizes == 0] = UNBOUNDED
    stated = table[: header + 3].find("nodes")
    nodes = None if stated is None else int(table.rows[stated].cells[1])
    after, gates, notes = waits_of(body, settings, sizes, triggers)
    return FlowList(
        "htsim",
        body,
        src,
        dst,
        start_s,
        sizes,
        after,
        notes,
        by_position=True,
        stated_hosts=nodes,
        gates=gates,
        opener=_openers(body, settings, sizes),
    )


def _openers(table: Table, settings: list[dict[str, str]], sizes: Ints) -> Ints | None:
    """A row with `msg` is sent on the connection of the first row that has its id."""
    opener, first_of = np.arange(len(settings), dtype=np.int32), dict[str, int]()
    for place, (row, keys) in enumerate(zip(table.rows, settings, strict=True)):
        if "msg" in keys and "id" not in keys:
            raise InputError(f"{table.place(row)}: msg needs the id of its connection")
        first = first_of.setdefault(keys.get("id", "").lstrip("0"), place)
        if "msg" not in keys or first == place:
            continue
        ends, first_ends = (list(map(int, each.cells[:2])) for each in (row, table.rows[first]))
        if ends != first_ends or min(sizes[place], sizes[first]) <= 0:
            raise InputError(
                f"{table.place(row)}: this msg shares the connection of line "
                f"{table.rows[first].line}, so both need the same ends and a size above 0"
            )
        opener[place] = first
    return opener if (opener != np.arange(len(opener))).any() else None


HTSIM: Format[FlowReader] = Format("htsim's connection matrix", _recognises, _read)
