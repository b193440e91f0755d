"""What every reader of a flow list returns, and how it is laid on a topology."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.errors import InputError
from manypath.text.files import warn
from manypath.text.formats import SavedFile
from manypath.text.numerals import bytes_in
from manypath.text.spec import unknown
from manypath.text.tables import Column, Table
from manypath.topology.draft import plain_name
from manypath.topology.model import Topology
from manypath.workload.distributions import MAX_FLOW_BYTES
from manypath.workload.ends import hosts_by_name, in_counting_order, known_as
from manypath.workload.gates import Gates
from manypath.workload.model import NO_FLOW, FlowSet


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
    by_position: bool = False
    """The numbers count the hosts from 0, whatever their names."""
    stated_hosts: int | None = None
    """How many hosts the file says that it was made for."""
    gates: Gates | None = None
    opener: Ints | None = None

    def on(self, topology: Topology) -> FlowSet:
        """Find the hosts. The rows keep the file's order, less those from a host to itself."""
        source, count = self.table.source, len(topology.hosts)
        plain = {name: plain_name(name) for name in {*self.src, *self.dst}}
        if self.by_position:
            order = in_counting_order(known_as(topology), source)
            hosts = {str(number): host for number, host in enumerate(order)}
        else:
            hosts = hosts_by_name(topology, set(plain.values()), source)
        found = {name: hosts.get(each, -1) for name, each in plain.items()}
        src, dst = (np.array([found[name] for name in names]) for names in (self.src, self.dst))
        for row in np.flatnonzero((src < 0) | (dst < 0))[:1]:
            name = self.src[row] if src[row] < 0 else self.dst[row]
            cause = unknown("host", name, topology.hosts)
            if self.by_position:
                cause = f"there is no host {name}: the {count} count from 0"
            raise InputError(f"{self.table.place(self.table.rows[row])}: {topology.name}: {cause}")
        if self.stated_hosts not in (None, count):
            warn(
                f"{source}: it was made for {self.stated_hosts} nodes, and {topology.name} has"
                f" {count} hosts: node 0 is the first of them, and so on"
            )
        flows = FlowSet.of(self.start_s, src, dst, self.size_bytes, after=self.after)
        flows = replace(flows, gates=self.gates, opener=self.opener)
        if not len(loops := np.flatnonzero(src == dst)):
            return flows
        if len(loops) == len(flows):
            raise InputError(f"{source}: every flow goes from a host to itself")
        if self.gates and len(
            gated := np.intersect1d(loops, np.r_[self.gates.signallers, self.gates.waiters])
        ):
            raise InputError(
                f"{self.table.place(self.table.rows[gated[0]])}: a flow from a host to itself can"
                " be left out of a chain, but not of a trigger that joins several flows"
            )
        line = self.table.rows[loops[0]].line
        warn(f"{source}: flows from a host to itself were left out: {len(loops)}, from line {line}")
        return _without(flows, src == dst)


FlowReader = Callable[[SavedFile, str | None], FlowList]
"""Is also given the unit of start times that have none, if the user named one."""


def whole_bytes(table: Table, column: Column, bare: int = 1) -> Ints:
    """A column of sizes. `bare` is the bytes that a number without a unit counts."""
    sizes = table.numbers(column, bytes_in, bare, whole=True)
    whole = np.rint(sizes)
    if len(wrong := np.flatnonzero((sizes > MAX_FLOW_BYTES) | (abs(sizes - whole) > 1e-9 * sizes))):
        row = table.rows[wrong[0]]
        raise InputError(
            f"{table.place(row)}: '{row.cells[column.place]}' is not a whole number of bytes"
            f" up to {MAX_FLOW_BYTES:g}"
        )
    return whole.astype(np.int64)


def _without(flows: FlowSet, local: Bools) -> FlowSet:
    """A local transfer takes no time, so a flow that waits for one starts when it would have."""
    start_s, after = flows.start_s.copy(), flows.after.copy()
    for row in np.flatnonzero((after != NO_FLOW) & local[after]):
        start_s[row] += start_s[after[row]]
        after[row] = after[after[row]]
    after = np.where(after == NO_FLOW, NO_FLOW, (np.cumsum(~local) - 1)[after])
    columns = start_s, flows.src, flows.dst, flows.size_bytes, flows.lasts_s, after
    gates = flows.gates and flows.gates.renumbered(np.cumsum(~local) - 1)
    opener = None if flows.opener is None else (np.cumsum(~local) - 1)[flows.opener][~local]
    return replace(FlowSet.of(*(column[~local] for column in columns)), gates=gates, opener=opener)
