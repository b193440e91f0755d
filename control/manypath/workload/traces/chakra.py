"""MLCommons' Chakra traces, read as ASTRA-sim plays them.

- A rank has one processor for its CPU's nodes and one for its GPU's. Nodes of memory take no time.
- The size of an all-gather or a gather is one rank's share. A broadcast's root is its group's first
  rank, and a barrier is the smallest all-reduce.
- A process group has the ranks that PyTorch's metadata or a JSON file in the folder lists, or else
  those that name it. No name, or `0`, is all ranks.
- Dependencies on missing nodes are left out, and a collective with no size counts as computation.
- PyTorch's control dependencies name each call's caller. Where they both dangle and form a cycle,
  all of them are left out.
"""

import heapq
from collections import Counter
from pathlib import Path

import numpy as np

from manypath.arrays import Bools, Ints, stacked
from manypath.errors import InputError
from manypath.workload.distributions import MAX_FLOW_BYTES
from manypath.workload.gates import firsts_of
from manypath.workload.jobs import schedule
from manypath.workload.jobs.schedule import (
    ANY,
    OPERATIONS,
    Schedule,
    Steps,
    Waits,
    check_size,
)
from manypath.workload.traces import chakra_files, chakra_nodes
from manypath.workload.traces.chakra_nodes import ABSENT, Nodes, Rank, read_rank

# By comm_type. The last is a barrier, which is an all-reduce of next to nothing.
_NAMES = (
    *("allreduce", "reduce", "all-gather", "gather", "scatter", "broadcast", "all-to-all"),
    *("reduce-scatter", "reduce-scatter", "allreduce"),
)
_OPERATION_OF = np.array([OPERATIONS.index(name) for name in _NAMES])
_BARRIER = len(_NAMES) - 1
_SIZED_BY_SHARE = [OPERATIONS.index(name) for name in ("all-gather", "gather")]
_GPU, _CPU = range(2)
_WORLD = ("", "0")


def read_chakra(path: Path, copies: int | None) -> Schedule:
    """A folder, or one rank's file. With `copies`, that many ranks all do what its one does."""
    paths = chakra_files.by_rank(path) if path.is_dir() else [path]
    if copies and len(paths) not in (1, copies):
        raise InputError(f"{path}: it has {len(paths)} ranks, and only one can be copied")
    check_size(str(path), len(paths), schedule.MAX_RANKS, "ranks")
    return _Reader(path, paths, copies or len(paths)).read()


class _Reader:
    def __init__(self, source: Path, paths: list[Path], ranks: int) -> None:
        self._source, self._paths, self._ranks = source, paths, ranks
        self._texts: dict[str, int] = {"": 0}
        self._counts = Counter[str]()
        self._listed = chakra_files.listed_groups(source) if source.is_dir() else {}

    def read(self) -> Schedule:
        parts, waits, count = [], [], 0
        for rank in range(self._ranks):
            if rank < len(self._paths):
                steps, (before, after) = self._steps(self._paths[rank], rank)
            parts.append(steps._replace(rank=np.full_like(steps.rank, rank)))
            waits.append(Waits(count + before, count + after, np.zeros(len(before), bool)))
            count += len(steps.kind)
            foreseen = count if self._paths[1:] else len(steps.kind) * self._ranks
            check_size(str(self._source), foreseen, schedule.MAX_STEPS, "steps or more")
        steps = stacked(parts)
        del parts
        groups = self._groups(steps)
        return Schedule(
            "Chakra",
            [str(path) for path in self._paths],
            self._ranks,
            steps,
            stacked(waits),
            list(self._texts),
            groups,
            [f"{what}: {count:,}" for what, count in self._counts.items() if count],
            numbered_by="node",
        )

    def _steps(self, path: Path, rank: int) -> tuple[Steps, Ints]:
        """A collective has the text of its group's name for a peer."""
        found = read_rank(path, self._texts)
        for text in found.described_groups if len(self._paths) == self._ranks else ():
            self._listed |= chakra_files.described_groups(text)
        nodes, waits = self._in_order(path, found)
        sends, receives = (nodes.type == t for t in (chakra_nodes.SEND, chakra_nodes.RECEIVE))
        is_barrier, is_marked = nodes.comm_type == _BARRIER, nodes.type == chakra_nodes.COLLECTIVE
        joins = is_marked & (nodes.comm_type != ABSENT) & ((nodes.comm_size > 0) | is_barrier)
        self._counts["collectives with no type or no size count as computation"] += int(
            np.count_nonzero(is_marked & ~joins)
        )
        self._counts["nodes of memory, or of no known type, take no time"] += int(
            np.count_nonzero(~np.isin(nodes.type, [chakra_nodes.METADATA, *range(4, 8)]))
        )
        computes = (nodes.type == chakra_nodes.COMPUTE) | (is_marked & ~joins)
        operation = _OPERATION_OF[np.clip(nodes.comm_type, 0, _BARRIER)]
        other = np.where(sends, nodes.comm_dst, nodes.comm_src)
        size_bytes = np.where(is_barrier & joins, 1, np.maximum(nodes.comm_size, 0))
        faults = {
            f"its comm_type is not one of 0 to {_BARRIER}": joins
            & ((nodes.comm_type < 0) | (nodes.comm_type > _BARRIER)),
            "it needs comm_dst and comm_size": sends & ((other == ABSENT) | (nodes.comm_size < 0)),
            "it needs comm_src": receives & (other == ABSENT),
            f"the rank at its other end is missing: the trace has 0 to {self._ranks - 1}": (
                (sends | receives) & ((other < np.where(sends, 0, ANY)) | (other >= self._ranks))
            ),
            f"a message has at most {MAX_FLOW_BYTES:g} bytes": size_bytes > MAX_FLOW_BYTES,
            "its duration is negative": computes & (nodes.micros < 0),
            "a send names its rank, so this trace cannot be copied": sends
            & (len(self._paths) < self._ranks),
        }
        for cause, is_faulty in faults.items():
            for node in nodes.id[is_faulty][:1]:
                raise InputError(f"{path}, node {node}: {cause}")
        kinds = [schedule.SEND, schedule.RECEIVE, schedule.COLLECTIVE]
        columns = (
            np.select([sends, receives, joins], kinds, schedule.COMPUTATION),
            np.full(len(sends), rank),
            np.select([sends | receives, joins], [other, np.maximum(nodes.pg_name, 0)]),
            np.where(joins, operation, np.where(nodes.comm_tag == ABSENT, 0, nodes.comm_tag)),
            size_bytes * (sends | receives | joins),
            nodes.micros * computes / 1e6,
            np.where(computes, np.where(nodes.is_cpu_op > 0, _CPU, _GPU), -1),
            *(nodes.name, nodes.id),
        )
        return Steps.of(*columns), waits

    def _in_order(self, path: Path, found: Rank) -> tuple[Nodes, Ints]:
        """The nodes, none before one that it waits for, and `[2, wait]`: before and after."""
        nodes, count = found.nodes, len(found.nodes.id)
        chakra_nodes.refuse_repeated_id(path, nodes.id)
        by_id = np.argsort(nodes.id)
        resolved = []
        for waiter, wanted in (found.data, found.control):
            before = by_id[np.minimum(np.searchsorted(nodes.id[by_id], wanted), count - 1)]
            resolved.append(np.array([before, waiter], np.int32)[:, nodes.id[before] == wanted])
        dangling = found.data.shape[1] + found.control.shape[1] - sum(r.shape[1] for r in resolved)
        self._counts["dependencies on nodes that do not exist were left out"] += dangling
        waits = np.hstack(resolved)
        order = _sorted(count, *waits)
        # PyTorch's control dependencies name each call's caller, up to one that is not recorded.
        if order is None and resolved[1].shape[1] < found.control.shape[1]:
            self._counts["control dependencies that form cycles, as callers do, were left out"] += (
                resolved[1].shape[1]
            )
            waits, order = resolved[0], _sorted(count, *resolved[0])
        if order is None:  # the cycle is named later
            return nodes, waits
        return Nodes(*(column[order] for column in nodes)), np.argsort(order).astype(np.int32)[
            waits
        ]

    def _groups(self, steps: Steps) -> list[Ints]:
        """Number the groups in `steps`. One that nothing lists has the ranks that name it."""
        joins, texts = np.flatnonzero(steps.kind == schedule.COLLECTIVE), list(self._texts)
        groups: list[Ints] = []
        joins = joins[np.argsort(steps.peer[joins], kind="stable")]
        names, firsts = np.unique(steps.peer[joins], return_index=True)
        for name, own in zip(names, np.split(joins, firsts[1:]), strict=False):
            text, users = texts[name], np.unique(steps.rank[own])
            is_world = text in self._listed or text in _WORLD
            ranks = self._listed.get(text) or (range(self._ranks) if is_world else users.tolist())
            self._check_members(text, set(ranks), steps, own)
            if len(ranks) < 2:
                steps.kind[own], steps.size_bytes[own] = schedule.COMPUTATION, 0
                self._counts["collectives in groups of one rank take no time"] += len(own)
                continue
            by_share: Bools = np.isin(steps.tag[own], _SIZED_BY_SHARE)
            sizes = steps.size_bytes[own] * np.where(by_share, float(len(ranks)), 1)
            steps.size_bytes[own] = np.minimum(sizes, MAX_FLOW_BYTES)
            steps.peer[own] = len(groups)
            groups.append(np.array(ranks))
        return groups

    def _check_members(self, name: str, ranks: set[int], steps: Steps, own: Ints) -> None:
        def place(step: int) -> str:
            return f"{self._paths[steps.rank[step] % len(self._paths)]}, node {steps.line[step]}"

        if self._ranks == 1:
            raise InputError(
                f"{place(own[0])}: the other ranks of this collective are missing. Name the folder "
                f"that has a file for each, or copy this one: {self._source.name}:ranks=8"
            )
        if (last := max(ranks)) >= self._ranks:
            raise InputError(f"{place(own[0])}: rank {last} of its group '{name}' is missing")
        for step in own[~np.isin(steps.rank[own], list(ranks))][:1]:
            raise InputError(f"{place(step)}: rank {steps.rank[step]} is not in its group '{name}'")


def _sorted(count: int, before: Ints, after: Ints) -> Ints | None:
    """The order that keeps closest to the file's, or None where there is a cycle."""
    if (before < after).all():
        return np.arange(count)
    firsts = firsts_of(before, count).tolist()
    followers, missing = (
        after[np.argsort(before)].tolist(),
        np.bincount(after, None, count).tolist(),
    )
    ready, order = [node for node in range(count) if not missing[node]], []
    while ready:
        order.append(node := heapq.heappop(ready))
        for follower in followers[firsts[node] : firsts[node + 1]]:
            missing[follower] -= 1
            if not missing[follower]:
                heapq.heappush(ready, follower)
    return np.array(order) if len(order) == count else None
