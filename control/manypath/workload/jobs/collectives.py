"""One round of a collective operation, among ranks that are yet to be given hosts."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field

from manypath.arrays import Ints
from manypath.text.spec import Options
from manypath.text.units import Seconds, Size
from manypath.workload.distributions import MAX_FLOW_BYTES
from manypath.workload.gates import Gates

_Count = Annotated[int, Field(ge=1, le=10**6)]


class Round(NamedTuple):
    """Messages among ranks."""

    src: Ints
    dst: Ints
    size_bytes: Ints
    gates: Gates


class Collective(Options):
    """What every operation takes."""

    size: Annotated[Size, Field(ge=1, le=MAX_FLOW_BYTES)] = 64_000_000
    """The whole vector."""
    hosts: str | None = None
    """A count, or names and ranges joined by `+`. Left out, all."""
    group: Annotated[int, Field(ge=2)] | None = None
    """The ranks in each group, which runs the operation among itself. Left out, all."""
    placement: Literal["packed", "spread", "random"] = "packed"
    repeat: _Count = 1
    compute: Seconds = 0.0
    """From the end of one round to the start of the next."""
    start: Seconds = 0.0
    channels: Annotated[int, Field(ge=1, le=1024)] = 1
    """The vector is cut into this many parts, each with connections of its own."""
    reuse: bool = True
    """Whether a channel's messages from one host to another share a connection."""

    def messages(self, ranks: int) -> int:
        """How many one round has."""
        return ranks * (ranks - 1)

    def round(self, chunk_bytes: Ints) -> Round:
        """One round, given the vector cut into a chunk for each rank."""
        raise NotImplementedError


class OneLap(Collective):
    """Reduce-scatter and all-gather: each chunk goes round a ring, to every rank but one.

    A rank passes a chunk on once all of it has arrived.
    """

    def round(self, chunk_bytes: Ints) -> Round:
        ranks = len(chunk_bytes)
        step, src = np.divmod(np.arange(self.messages(ranks)), ranks)
        dst, passed_on = (src + 1) % ranks, np.arange(len(src) - ranks)
        next_steps = (ranks * (step + 1) + dst)[passed_on]
        gates = Gates.of(passed_on, passed_on, next_steps, passed_on)
        return Round(src, dst, chunk_bytes[(src - step) % ranks], gates)


class AllReduce(OneLap):
    """A reduce-scatter, and then an all-gather on the same ring."""

    def messages(self, ranks: int) -> int:
        return 2 * super().messages(ranks)


class AllToAll(Collective):
    """Each rank sends each other one a chunk of its own vector, beginning with the next rank."""

    parallel: _Count | None = None
    """The most messages that a rank has under way. Left out, all of them."""

    def round(self, chunk_bytes: Ints) -> Round:
        ranks = len(chunk_bytes)
        rows = np.arange(self.messages(ranks))
        turn, src = np.divmod(rows, ranks)
        dst, gates = (src + turn + 1) % ranks, Gates.of()
        if self.parallel and (waits := turn >= self.parallel).any():
            gates = Gates.of(rows, src, rows[waits], src[waits], turn[waits] - self.parallel + 1)
        return Round(src, dst, chunk_bytes[dst], gates)


COLLECTIVES: dict[str, type[Collective]] = {
    "allreduce": AllReduce,
    "all-gather": OneLap,
    "reduce-scatter": OneLap,
    "all-to-all": AllToAll,
}
