"""What every reader of a traffic matrix returns, and how it is laid on a topology."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from manypath.arrays import Floats
from manypath.errors import InputError
from manypath.text.files import warn
from manypath.text.formats import SavedFile
from manypath.text.numerals import is_id
from manypath.text.spec import Options, unknown
from manypath.text.tables import Row, Table
from manypath.topology.draft import plain_name
from manypath.topology.model import Topology
from manypath.workload.destinations import Pairs
from manypath.workload.ends import in_counting_order, known_as, warn_of_numbers
from manypath.workload.limits import check_flow_count
from manypath.workload.sizes import Scale


class MatrixOptions(Options):
    """What may follow the name of a matrix file."""

    scale: Scale = 1.0
    """Multiplies every demand."""
    matrix: Annotated[int, Field(ge=1)] | Literal["mean", "peak"] | None = None
    """Of one matrix to a line: which, from 1, or each demand's mean or peak over them all."""
    hosts: str | None = None
    """Of one matrix to a line: a file that names its rows in order, as YATES has."""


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
    hosts_first: bool = False
    """Where the racks and the hosts are equally many, `side` counts the hosts."""
    notes: list[str] = field(default_factory=list)

    def on(self, topology: Topology) -> Pairs:
        """Turn the demands into pairs of hosts. A rack's demand is spread over its hosts."""
        members, racks = self._hosts_by_name(topology), len(topology.stated.racks)
        src: list[int] = []
        dst: list[int] = []
        rates: list[float] = []
        local = 0
        for row, rate_bps in zip(self.table.rows, self.rates_bps.tolist(), strict=True):
            ends = [members.get(plain_name(name)) for name in row.cells[:2]]
            if not ends[0] or not ends[1]:
                name = row.cells[1 if ends[0] else 0]
                cause = unknown("rack or host", name, topology.stated.racks + topology.hosts)
                if is_id(name) and "0" in members:
                    cause = f"there is no rack {name}: the {racks} count from 0"
                raise InputError(f"{self.table.place(row)}: {topology.name}: {cause}")
            pairs = _spread(ends[0], ends[1]) if rate_bps else []
            local += bool(rate_bps and not pairs)
            src += [a for a, _ in pairs]
            dst += [b for _, b in pairs]
            rates += [rate_bps / len(pairs) for _ in pairs]
            check_flow_count(len(src))
        if not src:
            raise InputError(f"{self.table.source}: no demand goes from one host to another")
        if local:
            warn(f"{self.table.source}: demands from a host to itself were left out: {local}")
        # Repeated pairs add up.
        keys = np.array(src) * len(topology.hosts) + np.array(dst)
        distinct, places = np.unique(keys, return_inverse=True)
        senders, receivers = np.divmod(distinct, len(topology.hosts))
        return Pairs(topology, senders, receivers, np.bincount(places, rates).astype(np.float64))

    def _hosts_by_name(self, topology: Topology) -> dict[str, list[int]]:
        source, stated = self.table.source, topology.stated
        hosts = {host: [index] for host, index in topology.host_index.items()}
        racks = {r: [topology.host_index[h] for h in stated.hosts_of[r]] for r in stated.racks}
        if self.side is not None:
            return self._grid_rows(topology, racks)
        positions = {str(index): each for index, each in enumerate(racks.values())}
        named = racks | hosts
        if self.by_position:
            return positions
        if any(map(is_id, named)):
            return named
        used = {name for row in self.table.rows for name in row.cells[:2]}
        warn_of_numbers(source, {n: stated.racks[int(n)] for n in positions if n in used})
        return positions | named

    def _grid_rows(self, topology: Topology, racks: dict[str, list[int]]) -> dict[str, list[int]]:
        hosts = len(topology.hosts)
        if self.side == hosts and (self.hosts_first or self.side != len(racks)):
            names, groups = known_as(topology), [[host] for host in range(hosts)]
        elif self.side == len(racks):
            names, groups = list(racks), list(racks.values())
        else:
            could_be_lines = not self.hosts_first and self.side in (len(racks) ** 2, hosts**2)
            raise InputError(
                f"{self.table.source}: {'each matrix' if self.hosts_first else 'the grid'} has"
                f" {self.side} rows, but {topology.name} has {len(racks)} racks and {hosts} hosts"
                + ". If each line is a matrix, put :matrix=1 after the file's name"
                * could_be_lines
            )
        order = in_counting_order(names, self.table.source)
        return {str(number): groups[place] for number, place in enumerate(order)}


MatrixReader = Callable[[SavedFile, MatrixOptions], Demands]


def ends_of(table: Table, src: int, dst: int) -> Table:
    """The two columns that hold the source and the destination."""
    return replace(table, rows=[Row(r.line, [r.cells[src], r.cells[dst]]) for r in table.rows])


def _spread(senders: list[int], receivers: list[int]) -> list[tuple[int, int]]:
    """Pair two groups of hosts by place. Within one group, each sends to the next."""
    shift = senders == receivers
    places = range(max(len(senders), len(receivers)))
    pairs = [(senders[i % len(senders)], receivers[(i + shift) % len(receivers)]) for i in places]
    return [(a, b) for a, b in pairs if a != b]
