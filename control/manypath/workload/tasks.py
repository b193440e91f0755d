"""What a job's ranks do between their messages.

A job is one graph. Its nodes are the flows, and after them the tasks. `Gates` joins the nodes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from manypath.arrays import Floats, Ints, stacked

START, COMPUTE, JOIN, ACK = range(4)
"""A rank's START waits for nothing. An ACK is the way back to a sender. A JOIN takes no time."""

NO_PROCESSOR = -1


class Tasks(NamedTuple):
    """Once released, a task waits for its processor, holds it for a while, and then signals.

    A processor serves its tasks in the order of their release. At one moment, nodes signal in the
    order of their rows.
    """

    kind: Ints
    host: Ints
    takes_s: Floats
    processor: Ints
    """All the tasks of one are on one host."""
    job: Ints

    @classmethod
    def none(cls) -> "Tasks":
        """For flows that wait only for each other."""
        numbers = np.zeros(0, np.int32)
        return cls(np.zeros(0, np.int8), numbers, np.zeros(0), numbers, numbers)

    @staticmethod
    def joined(parts: Sequence["Tasks"]) -> "Tasks":
        """All the parts' tasks, each part with its own processors."""
        firsts = np.cumsum([0, *(part.processors for part in parts)]).tolist()
        moved = (
            part._replace(processor=part.processor + np.int32(first) * (part.processor >= 0))
            for part, first in zip(parts, firsts, strict=False)
        )
        return stacked(list(moved))

    @property
    def processors(self) -> int:
        """How many there are."""
        return 1 + int(self.processor.max(initial=NO_PROCESSOR))


class Labels(NamedTuple):
    """What a job's own file calls its nodes and hosts."""

    names: Sequence[str]
    name: Ints
    """For each node, its place in `names`, or -1."""
    line: Ints
    """For each node, or 0."""
    rank_of: dict[int, int]
    """By host."""
