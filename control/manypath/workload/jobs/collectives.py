"""One round of a collective operation, among ranks that are yet to be given hosts."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from manypath.arrays import Floats, Ints
from manypath.text.spec import Options
from manypath.text.units import Seconds, Size
from manypath.workload.distributions import MAX_FLOW_BYTES
from manypath.workload.gates import Gates
from manypath.workload.jobs import rounds
from manypath.workload.jobs.rounds import Round as Round

Count = Annotated[int, Field(ge=1, le=10**6)]
_Bytes = Annotated[Size, Field(ge=1, le=MAX_FLOW_BYTES)]

_USUAL_SLICES, _SLICE_RANGE_BYTES = 512, (2**15, 2**20)
"""NCCL too makes its slices smaller for a short vector, within this range."""


class Job(Options):
    """Where a job runs, and how its collectives do."""

    hosts: str | None = None
    """A count, which passes over the hosts of earlier jobs. Or names and ranges, as `h0..h7+h12`,
    in the order of their ranks. Left out, all."""
    placement: Literal["packed", "spread", "random"] = "packed"
    """The order of the ranks. `packed` fills one rack after another. `spread` takes a
    host from each rack in turn. `random` follows the seed."""
    start: Seconds = 0.0
    """When the first round starts."""
    channels: Annotated[int, Field(ge=1, le=1024)] = 1
    """The vector is cut into this many parts, each with connections of its own."""
    reuse: bool = True
    """Whether a channel's messages from one host to another share a connection."""
    algorithm: Literal["ring", "tree", "halving-doubling"] = "ring"
    rings: Literal["same", "rail"] = "same"
    """With `rail`, each channel crosses between servers on a rail of its own, and `channels`
    defaults to the number of rails. A server is a rack."""
    slice: _Bytes | None = None
    """The most that a rank waits for before it passes data on. Trees, broadcasts and reduces
    default to 1/512 of a channel's part, within 32 KiB to 1 MiB."""


class _Sized(Options):
    size: _Bytes = 64_000_000
    """The whole vector."""


class Collective(Job, _Sized):
    """What every operation takes."""

    algorithms: ClassVar[tuple[str, ...]] = ()
    """None, where the ranks send straight to each other."""

    group: Annotated[int, Field(ge=2)] | None = None
    """The ranks in each group, which runs the operation among itself. Left out, all."""
    repeat: Count = 1
    """Rounds. One ends when its last message has arrived, in every group."""
    compute: Seconds = 0.0
    """From the end of one round to the start of the next."""

    def messages(self, ranks: int) -> int:
        """How many one round has in a channel, before any is cut into slices."""
        return ranks * (ranks - 1)

    def round(self, chunk_bytes: Ints) -> Round:
        """One round, given the vector cut into a chunk for each rank."""
        raise NotImplementedError

    def why_not(self, ranks: int) -> str | None:
        """Why the algorithm does not fit."""
        if self.algorithm not in ("ring", *self.algorithms):
            choices = " or ".join(self.algorithms) or "none to choose"
            return f"it has no algorithm {self.algorithm}, but {choices}"
        if not self.algorithms and (self.slice or self.rings != "same"):
            return "its ranks send straight to each other, so it has no slices or rings"
        if self.rings != "same" and self.algorithm != "ring":
            return f"rings={self.rings} needs algorithm=ring"
        return None

    def in_channels(self, ranks: int, rng: np.random.Generator) -> list[list[Round]]:
        """For each channel, its parts. Each part has connections of its own."""
        parts = map(self._parts, self._chunks(ranks, rng))
        if not (slice_bytes := self._slice_bytes()):
            return list(parts)
        return [[rounds.in_slices(part, slice_bytes) for part in each] for each in parts]

    def most_messages(self, ranks: int) -> float:
        """In all channels and slices, without making them."""
        longest = self.size / self.channels * self._longest_share(ranks)
        slices = np.ceil(longest / (self._slice_bytes() or np.inf))
        return float(self.messages(ranks) * self.channels * max(slices, 1))

    def _chunks(self, ranks: int, rng: np.random.Generator) -> Ints:
        chunks = rounds.pieces(self.size, ranks * self.channels)
        return np.maximum(chunks, 1).reshape(self.channels, ranks)

    def _parts(self, chunk_bytes: Ints) -> list[Round]:
        return [self.round(chunk_bytes)]

    def _longest_share(self, ranks: int) -> float:
        return 1 / ranks if self.algorithm == "ring" else 1 / 2

    def _slice_bytes(self) -> int | None:
        return self.slice or (self._usual_slice_bytes() if self.algorithm == "tree" else None)

    def _usual_slice_bytes(self) -> int:
        return int(np.clip(self.size // self.channels // _USUAL_SLICES, *_SLICE_RANGE_BYTES))


class OneLap(Collective):
    """Reduce-scatter: each chunk goes round a ring, to every rank but one.

    A rank passes a chunk on once all of it has arrived.
    """

    algorithms: ClassVar[tuple[str, ...]] = ("ring", "halving-doubling")
    _halves: ClassVar[bool] = True
    _doubles: ClassVar[bool] = False

    def messages(self, ranks: int) -> int:
        return ranks * (ranks - 1 if self.algorithm == "ring" else (ranks - 1).bit_length())

    def round(self, chunk_bytes: Ints) -> Round:
        ranks = len(chunk_bytes)
        if self.algorithm == "ring":
            return rounds.ring(chunk_bytes, self.messages(ranks) // ranks)
        size = int(chunk_bytes.sum())
        return rounds.halving_doubling(ranks, size, halves=self._halves, doubles=self._doubles)

    def why_not(self, ranks: int) -> str | None:
        is_half = self.algorithm == "halving-doubling" and self._halves != self._doubles
        if is_half and ranks.bit_count() > 1:
            return f"halving-doubling needs a power of two for this, and not {ranks} ranks"
        return super().why_not(ranks)


class AllGather(OneLap):
    """The same ring, or the exchanges in the other order."""

    _halves: ClassVar[bool] = False
    _doubles: ClassVar[bool] = True


class AllReduce(OneLap):
    """A reduce-scatter and then an all-gather. Or each half goes up a tree, and down again."""

    algorithms: ClassVar[tuple[str, ...]] = ("ring", "tree", "halving-doubling")
    _doubles: ClassVar[bool] = True

    def messages(self, ranks: int) -> int:
        return 4 * (ranks - 1) if self.algorithm == "tree" else 2 * super().messages(ranks)

    def _parts(self, chunk_bytes: Ints) -> list[Round]:
        if self.algorithm != "tree":
            return super()._parts(chunk_bytes)
        halves = rounds.pieces(int(chunk_bytes.sum()), 2).tolist()
        trees = zip(rounds.two_trees(len(chunk_bytes)), halves, strict=True)
        return [rounds.along_tree(tree, half, up=True, down=True) for tree, half in trees]


class Broadcast(Collective):
    """The first rank's vector goes along the ring in slices, or each half goes down a tree."""

    algorithms: ClassVar[tuple[str, ...]] = ("ring", "tree")
    _goes_up: ClassVar[bool] = False

    def messages(self, ranks: int) -> int:
        return (ranks - 1) * (1 if self.algorithm == "ring" else 2)

    def _parts(self, chunk_bytes: Ints) -> list[Round]:
        ranks = len(chunk_bytes)
        trees: list[Ints] = [np.arange(ranks) - 1]
        if self.algorithm == "tree":
            trees = [np.r_[-1, 1 + below] for below in rounds.two_trees(ranks - 1)]
        sizes = rounds.pieces(int(chunk_bytes.sum()), len(trees)).tolist()
        return [
            rounds.along_tree(tree, size, up=self._goes_up, down=not self._goes_up)
            for tree, size in zip(trees, sizes, strict=True)
        ]

    def _longest_share(self, ranks: int) -> float:
        return 1 if self.algorithm == "ring" else 1 / 2

    def _slice_bytes(self) -> int:
        return self.slice or self._usual_slice_bytes()


class Reduce(Broadcast):
    """A broadcast backwards."""

    _goes_up: ClassVar[bool] = True


class Scatter(Collective):
    """The first rank sends each other one its chunk."""

    def messages(self, ranks: int) -> int:
        return ranks - 1

    def round(self, chunk_bytes: Ints) -> Round:
        others = np.arange(1, len(chunk_bytes))
        return Round(np.zeros_like(others), others, chunk_bytes[others], Gates.of())


class Gather(Scatter):
    """A scatter backwards."""

    def round(self, chunk_bytes: Ints) -> Round:
        src, dst, size_bytes, gates = super().round(chunk_bytes)
        return Round(dst, src, size_bytes, gates)


class AllToAll(Collective):
    """Each rank sends each other one a chunk of its own vector, beginning with the next rank."""

    parallel: Count | None = None
    """The most messages that a rank has under way. Left out, all of them."""
    skew: Annotated[float, Field(ge=0, le=8)] = 0
    """The k-th most popular rank gets chunks in proportion to k ** -skew, as experts do."""

    def round(self, chunk_bytes: Ints) -> Round:
        ranks = len(chunk_bytes)
        rows = np.arange(self.messages(ranks))
        turn, src = np.divmod(rows, ranks)
        dst, gates = (src + turn + 1) % ranks, Gates.of()
        if self.parallel and (waits := turn >= self.parallel).any():
            gates = Gates.of(rows, src, rows[waits], src[waits], turn[waits] - self.parallel + 1)
        return Round(src, dst, chunk_bytes[dst], gates)

    def _chunks(self, ranks: int, rng: np.random.Generator) -> Ints:
        even = super()._chunks(ranks, rng)
        if not self.skew:
            return even
        weights: Floats = (1.0 + rng.permutation(ranks)) ** -self.skew
        chunks: Floats = even.sum(axis=1, keepdims=True) * weights / weights.sum()
        return np.maximum(np.rint(chunks), 1).astype(np.int64)


COLLECTIVES: dict[str, type[Collective]] = {
    "allreduce": AllReduce,
    "all-gather": AllGather,
    "reduce-scatter": OneLap,
    "all-to-all": AllToAll,
    "broadcast": Broadcast,
    "reduce": Reduce,
    "scatter": Scatter,
    "gather": Gather,
}
