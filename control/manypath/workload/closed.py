"""The closed loop: a thread starts its next flow when its last one has ended."""

import math
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from manypath.arrays import Floats
from manypath.errors import InputError
from manypath.text.spec import Options
from manypath.text.units import Seconds
from manypath.workload.arrivals import Period
from manypath.workload.limits import check_flow_count
from manypath.workload.model import NO_FLOW, UNBOUNDED, FlowSet
from manypath.workload.sizes import Sizes


class Closed(Options):
    """Without sizes, a flow lasts for a uniform time from `shortest` to `longest`, as in MLB."""

    threads: Annotated[int, Field(ge=1, le=100_000)] = 1
    """Each starts a flow `pause` after its last one ended."""
    shortest: Period = 1.0
    longest: Period = 10.0
    pause: Seconds = 0.0
    flows: Annotated[int, Field(ge=1, le=10**9)] | None = None
    """The most flows that one thread sends."""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.shortest > self.longest:
            raise ValueError("shortest is above longest")
        return self

    def chains(
        self,
        uplinks_bps: Floats,
        sizes: Sizes | None,
        duration_s: float,
        wire_factor: float,
        rng: np.random.Generator,
    ) -> FlowSet:
        """Enough flows for each thread to last the run even at its link's full rate.

        `src` is a place in `uplinks_bps`, and `dst` is yet to be chosen.
        """
        if sizes and self.model_fields_set & {"shortest", "longest"}:
            raise InputError("closed: give sizes, or shortest and longest, but not both")
        check_flow_count(len(uplinks_bps) * self.threads)
        seconds_per_byte = np.repeat(8 / uplinks_bps, self.threads)
        mean_s = np.full(len(seconds_per_byte), (self.shortest + self.longest) / 2)
        if sizes:
            mean_s = sizes.mean_bytes(wire_factor) * seconds_per_byte
        most = self.flows or math.inf
        expected = np.minimum(duration_s / (mean_s + self.pause) + 1, most)
        check_flow_count(expected.sum())

        columns = []
        threads, elapsed_s, turns = np.arange(len(mean_s)), np.zeros(len(mean_s)), 0
        while len(threads) and turns < most:
            shape = len(threads), int(min(expected.mean() / 4 + 1, most - turns))
            if sizes:
                amounts = sizes.draw(math.prod(shape), rng, wire_factor).reshape(shape) * 1.0
                takes_s = amounts * seconds_per_byte[threads, None] + self.pause
            else:
                amounts = rng.uniform(self.shortest, self.longest, shape)
                takes_s = amounts + self.pause
            ends_s = elapsed_s[:, None] + np.cumsum(takes_s, axis=1)
            needed = ends_s - takes_s < duration_s
            columns.append((np.repeat(threads, needed.sum(axis=1)), amounts[needed]))
            going = ends_s[:, -1] < duration_s
            threads, elapsed_s, turns = threads[going], ends_s[going, -1], turns + shape[1]

        thread, amount = (np.concatenate(column) for column in zip(*columns, strict=True))
        order = np.argsort(thread, kind="stable")
        thread, amount = thread[order], amount[order]
        follows = np.diff(thread, prepend=-1) == 0
        return FlowSet.of(
            start_s=follows * self.pause,
            src=thread // self.threads,
            dst=0,
            size_bytes=amount if sizes else UNBOUNDED,
            lasts_s=np.inf if sizes else amount,
            after=np.where(follows, np.arange(len(thread)) - 1, NO_FLOW),
        )
