"""Flow lists: our CSV, and the files of HPCC and htsim."""

import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.errors import InputError
from manypath.text.files import find_file, read_text
from manypath.text.numerals import bytes_in, is_id, is_number, seconds_in
from manypath.text.spec import Options, parse_spec, unknown
from manypath.text.tables import Column, Row, Table, split_table
from manypath.topology.draft import plain_name
from manypath.topology.model import Topology
from manypath.workload.distributions import MAX_FLOW_BYTES
from manypath.workload.model import NO_FLOW, UNBOUNDED, FlowSet
from manypath.workload.sizes import Scale

END_HEADINGS = {
    "src": ("src", "source", "from", "sender", "src host", "source host"),
    "dst": ("dst", "dest", "destination", "to", "receiver", "dst host", "destination host"),
}
_HEADINGS = {
    "start": ("start", "start time", "starttime", "time", "arrival", "arrival time"),
    **END_HEADINGS,
    "bytes": ("bytes", "size", "flow size"),
}
_ENDLESS = ("inf", "unbounded")
_HTSIM_KEYS = ("start", "size", "id", "prio", "trigger", "send_done_trigger", "recv_done_trigger")


class _FileOptions(Options):
    time: Literal["s", "ms", "us", "ns", "ps"] | None = None
    """The unit of start times that have none."""
    scale: Scale = 1.0
    """Multiplies the sizes."""


@dataclass(frozen=True)
class FlowList:
    """A file's flows, with their ends still as the file names them."""

    format: str
    table: Table
    """One row for each flow."""
    src: list[str]
    dst: list[str]
    start_s: Floats
    size_bytes: Ints
    after: Ints | int = NO_FLOW
    notes: list[str] = field(default_factory=list)

    def on(self, topology: Topology) -> FlowSet:
        """Find the hosts. The rows keep the file's order."""
        hosts = dict(topology.host_index)
        if self.format == "htsim" or not any(re.fullmatch("h?[0-9]+", host) for host in hosts):
            hosts |= {str(index): index for index in range(len(hosts))}
        else:
            hosts = {
                name[1:]: i for name, i in hosts.items() if re.fullmatch("h[0-9]+", name)
            } | hosts
        columns = []
        for names in (self.src, self.dst):
            found = {name: hosts.get(plain_name(name), -1) for name in set(names)}
            columns.append(np.array([found[name] for name in names]))
            if len(missing := np.flatnonzero(columns[-1] < 0)):
                name, where = names[missing[0]], self.table.place(self.table.rows[missing[0]])
                raise InputError(
                    f"{where}: {topology.name}: {unknown('host', name, topology.hosts)}"
                )
        if len(loops := np.flatnonzero(columns[0] == columns[1])):
            where = self.table.place(self.table.rows[loops[0]])
            raise InputError(f"{where}: {self.src[loops[0]]} sends to itself")
        return FlowSet.of(self.start_s, columns[0], columns[1], self.size_bytes, after=self.after)


def read_flow_list(text: str) -> FlowList:
    """Read the file that a spec names, recognising its format by its content."""
    spec = parse_spec(text)
    path = find_file(spec.name, "traffic", "flow list")
    options = spec.options(_FileOptions)
    table = split_table(read_text(path), str(path))
    if table[:20].words().find("connections") is not None:
        flows = _htsim(table.words(), options.time)
    elif headed := table.under_header(_HEADINGS):
        flows = _csv(*headed, options.time)
    elif _is_hpcc(table[:20].words().numbered()):
        flows = _hpcc(table.words().numbered(), options.time)
    elif [is_number(cell) for cell in table.rows[0].cells] == [True, False, False, True]:
        table.check_widths(4, 4, "start,src,dst,bytes")
        flows = _csv(table, {key: Column(i) for i, key in enumerate(_HEADINGS)}, options.time)
    else:
        raise InputError(
            f"{path}: not a flow list: expected a header with the columns start,src,dst,bytes,"
            " or a file of HPCC or htsim"
        )
    if not flows.src:
        raise InputError(f"{path}: there are no flows")
    scaled = np.clip(np.rint(flows.size_bytes * options.scale), 1, MAX_FLOW_BYTES).astype(np.int64)
    return replace(flows, size_bytes=np.where(flows.size_bytes > 0, scaled, flows.size_bytes))


def _csv(table: Table, columns: dict[str, Column], time: str | None) -> FlowList:
    start_s = table.numbers(columns["start"], seconds_in, seconds_in(time or "s"))
    sized = [cell.lower() not in _ENDLESS for cell in table.texts(columns["bytes"].place)]
    rows = [row for row, has_size in zip(table.rows, sized, strict=True) if has_size]
    size_bytes = np.full(len(sized), UNBOUNDED, dtype=np.int64)
    size_bytes[sized] = _sizes(replace(table, rows=rows), columns["bytes"])
    for key in END_HEADINGS:
        if columns[key].unit.lower() not in ("", "id", "name", "node"):
            raise InputError(f"{table.source}: there is no column {key}")
    src, dst = (table.texts(columns[key].place) for key in END_HEADINGS)
    return FlowList("CSV", table, src, dst, start_s, size_bytes)


def _is_hpcc(table: Table) -> bool:
    return bool(table.rows) and len(table.rows[0].cells) == 1 and is_id(table.rows[0].cells[0])


def _hpcc(table: Table, time: str | None) -> FlowList:
    """A count, then `src dst priority port bytes start`. ConWeave's rows lack the port."""
    body, notes = table[1:].counted(int(table.rows[0].cells[0]), "flows")
    width = 5 if body.rows and len(body.rows[0].cells) == 5 else 6
    body.check_widths(width, width, "src dst priority port bytes start")
    src, dst = ([str(id_) for id_ in body.ids(place)] for place in (0, 1))
    start_s = body.numbers(Column(width - 1), seconds_in, seconds_in(time or "s"))
    return FlowList("HPCC", body, src, dst, start_s, _sizes(body, Column(width - 2)), notes=notes)


def _htsim(table: Table, time: str | None) -> FlowList:
    """`Nodes N`, `Connections N`, then `src->dst start T size B`. Size 0 never ends."""
    header = table.find("connections") or 0
    rows, settings = [], []
    for row in table.rows[header + 1 :]:
        words = re.sub(r" ?-> ?", "->", " ".join(row.cells)).lower().split()
        if words[0] in ("nodes", "triggers", "failures", "trigger"):
            continue
        ends, keys = words[0].split("->"), dict(zip(words[1::2], words[2::2], strict=False))
        if words[0] == "failure":
            raise InputError(f"{table.place(row)}: give failures with --fail, and not in this file")
        if len(ends) != 2 or not all(map(is_id, ends)) or len(words) != 1 + 2 * len(keys):
            raise InputError(f"{table.place(row)}: expected 'src->dst start TIME size BYTES'")
        for key in sorted(keys.keys() - _HTSIM_KEYS):
            raise InputError(f"{table.place(row)}: {unknown('word', key, _HTSIM_KEYS)}")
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
    sizes = _sizes(body, Column(3))
    src, dst = ([str(id_) for id_ in body.ids(place)] for place in (0, 1))
    sizes[sizes == 0] = UNBOUNDED
    return FlowList("htsim", body, src, dst, start_s, sizes, _chains(body, settings))


def _chains(table: Table, settings: list[dict[str, str]]) -> Ints:
    """The row that each flow waits for. Only triggers from one flow to one later flow are known."""
    fired_by: dict[str, set[int]] = defaultdict(set)
    for index, keys in enumerate(settings):
        for key in keys.keys() & {"send_done_trigger", "recv_done_trigger"}:
            fired_by[keys[key]].add(index)
    after = np.full(len(settings), NO_FLOW)
    followed: set[int] = set()
    for index, keys in enumerate(settings):
        if "trigger" in keys:
            firing = fired_by[keys["trigger"]]
            if len(firing) != 1 or max(firing) >= index or firing & followed:
                raise InputError(
                    f"{table.place(table.rows[index])}: only a trigger by which one flow starts"
                    " one later flow is supported"
                )
            after[index] = max(firing)
            followed |= firing
    return after


def _sizes(table: Table, column: Column) -> Ints:
    sizes = table.numbers(column, bytes_in, whole=True)
    whole = np.rint(sizes)
    if len(wrong := np.flatnonzero((sizes > MAX_FLOW_BYTES) | (abs(sizes - whole) > 1e-9 * sizes))):
        row = table.rows[wrong[0]]
        raise InputError(
            f"{table.place(row)}: '{row.cells[column.place]}' is not a whole number of bytes"
            f" up to {MAX_FLOW_BYTES:g}"
        )
    return whole.astype(np.int64)
