"""Traffic matrices from files: CSV as a list or a grid, and REPETITA's demands."""

from dataclasses import dataclass, replace

import numpy as np

from manypath.arrays import Floats
from manypath.errors import InputError
from manypath.text.files import find_file, read_text
from manypath.text.numerals import bps_in, is_id, is_number
from manypath.text.spec import Options, parse_spec, unknown
from manypath.text.tables import Column, Row, Table, split_table
from manypath.topology.draft import plain_name
from manypath.topology.limits import MAX_RATE_BPS
from manypath.topology.model import Topology
from manypath.workload.destinations import Pairs
from manypath.workload.flowformats.columns import END_HEADINGS
from manypath.workload.limits import check_flow_count
from manypath.workload.patterns import PATTERNS
from manypath.workload.sizes import Scale

_RATE_NAMES = ("rate", "demand", "bw", "bandwidth", "traffic", "value")
_UNIT_NAMES = ("bps", "kbps", "mbps", "gbps")


class _FileOptions(Options):
    scale: Scale = 1.0
    """Multiplies every demand."""


@dataclass(frozen=True)
class Demands:
    """A file's demands. Each row of `table` is a source, a destination and a rate."""

    format: str
    table: Table
    rates_bps: Floats
    by_position: bool = False
    """The numbers count racks from 0, even where some node has a number for its name."""
    side: int | None = None
    """The size of a grid without names, which must have a row for each rack or each host."""

    def on(self, topology: Topology) -> Pairs:
        """Turn the demands into pairs of hosts. A rack's demand is spread over its hosts."""
        members = self._hosts_by_name(topology)
        src: list[int] = []
        dst: list[int] = []
        rates: list[float] = []
        for row, rate_bps in zip(self.table.rows, self.rates_bps.tolist(), strict=True):
            ends = [members.get(plain_name(name)) for name in row.cells[:2]]
            if not ends[0] or not ends[1]:
                name = row.cells[1 if ends[0] else 0]
                cause = unknown("rack or host", name, topology.racks + topology.hosts)
                if is_id(name):
                    cause = f"there is no rack {name}: the {len(topology.racks)} count from 0"
                raise InputError(f"{self.table.place(row)}: {topology.name}: {cause}")
            pairs = _spread(ends[0], ends[1]) if rate_bps else []
            src += [a for a, _ in pairs]
            dst += [b for _, b in pairs]
            rates += [rate_bps / len(pairs) for _ in pairs]
            check_flow_count(len(src))
        if not src:
            raise InputError(f"{self.table.source}: no demand goes from one host to another")
        # Repeated pairs add up.
        keys = np.array(src) * len(topology.hosts) + np.array(dst)
        distinct, places = np.unique(keys, return_inverse=True)
        senders, receivers = np.divmod(distinct, len(topology.hosts))
        return Pairs(topology, senders, receivers, np.bincount(places, rates).astype(np.float64))

    def _hosts_by_name(self, topology: Topology) -> dict[str, list[int]]:
        hosts = {host: [index] for host, index in topology.host_index.items()}
        racks = {r: [topology.host_index[h] for h in topology.hosts_of[r]] for r in topology.racks}
        if self.side not in (None, len(racks), len(hosts)):
            raise InputError(
                f"{self.table.source}: the grid has {self.side} rows, but {topology.name} has"
                f" {len(racks)} racks and {len(hosts)} hosts"
            )
        counted = racks if self.side in (None, len(racks)) else hosts
        positions = {str(index): each for index, each in enumerate(counted.values())}
        named = racks | hosts
        if self.by_position:
            return positions
        return named if any(map(is_id, named)) else positions | named


def read_demands(text: str) -> Demands:
    """Read the file that a spec names, recognising its format by its content."""
    spec = parse_spec(text)
    path = find_file(spec.name, "traffic", "pattern", PATTERNS)
    scale = spec.options(_FileOptions).scale
    table = split_table(read_text(path), str(path))
    if table[:20].words().find("demands") is not None:
        body = table.words().section("demands")
        body.check_widths(4, 4, "label src dest bw")
        rates_bps = body.numbers(Column(3), bps_in, bare=1e3, whole=True)
        demands = Demands("REPETITA", _ends(body, 1, 2), rates_bps, by_position=True)
    else:
        demands = _listed(table) or _grid(table)
    if not 0 < demands.rates_bps.max(initial=0) * scale <= MAX_RATE_BPS:
        raise InputError(
            f"{path}: the largest demand must be above 0, up to {MAX_RATE_BPS:g} bit/s"
        )
    return replace(demands, rates_bps=demands.rates_bps * scale)


def _listed(table: Table) -> Demands | None:
    for names, unit in [(_RATE_NAMES, ""), *(((unit,), unit) for unit in _UNIT_NAMES)]:
        if headed := table.under_header({**END_HEADINGS, "rate": names}):
            body, columns = headed
            rate = Column(columns["rate"].place, columns["rate"].unit or unit)
            rates_bps = body.numbers(rate, bps_in, whole=True)
            ends = _ends(body, columns["src"].place, columns["dst"].place)
            return Demands("CSV list", ends, rates_bps)
    return None


def _grid(table: Table) -> Demands:
    """Sources down the side and destinations along the top, or bare numbers in a square."""
    width = max(len(row.cells) for row in table.rows)
    rows = table.rows
    while rows[1:] and len(rows[0].cells) < width - 1 and not is_number(rows[0].cells[0]):
        rows = rows[1:]  # a title
    bare = all(is_number(cell) for cell in rows[0].cells)
    if bare:
        body = replace(table, rows=rows)
        sources = destinations = [str(index) for index in range(width)]
        body.check_widths(width, width, f"{width} numbers")
    else:
        destinations = rows[0].cells[len(rows[0].cells) == width :]
        body = replace(table, rows=[Row(row.line, row.cells[1:]) for row in rows[1:]])
        sources = [row.cells[0] for row in rows[1:]]
        spelling = {source.casefold(): source for source in sources}
        destinations = [d if d in sources else spelling.get(d.casefold(), d) for d in destinations]
    if len(body.rows) != len(destinations) or sorted(sources) != sorted(set(destinations)):
        cause = f"it has {len(body.rows)} rows for {len(destinations)} columns"
        if len(body.rows) == len(destinations):
            cause = "its first column and its first row hold different names"
        raise InputError(
            f"{table.source}: not a traffic matrix: it has no header src,dst,rate,"
            f" and as a grid {cause}"
        )
    entries = [
        Row(row.line, [source, destination, cell])
        for source, row in zip(sources, body.rows, strict=True)
        for destination, cell in zip(destinations, row.cells, strict=False)
        if cell not in ("", "-")
    ]
    cells = replace(table, rows=entries)
    corner = "" if bare or len(rows[0].cells) < width else rows[0].cells[0]
    rates_bps = cells.numbers(Column(2, _unit_in(corner)), bps_in, whole=True)
    return Demands("CSV grid", cells, rates_bps, bare, width if bare else None)


def _unit_in(corner: str) -> str:
    """The unit of rate in a grid's top left cell, as in `Mbps` or `from/to (Mb/s)`."""
    last = corner.replace("(", " ").replace(")", " ").split()[-1:]
    return last[0] if last and last[0].lower().endswith(("bps", "b/s", "bit/s")) else ""


def _ends(table: Table, src: int, dst: int) -> Table:
    return replace(table, rows=[Row(r.line, [r.cells[src], r.cells[dst]]) for r in table.rows])


def _spread(senders: list[int], receivers: list[int]) -> list[tuple[int, int]]:
    """Pair two groups of hosts by place. Within one group, each sends to the next."""
    shift = senders == receivers
    places = range(max(len(senders), len(receivers)))
    pairs = [(senders[i % len(senders)], receivers[(i + shift) % len(receivers)]) for i in places]
    return [(a, b) for a, b in pairs if a != b]
