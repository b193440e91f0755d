"""One step of training a transformer, from its few numbers (Narayanan et al., SC 2021)."""

from typing import Annotated

import numpy as np
from pydantic import Field

from manypath.arrays import Ints
from manypath.workload.jobs.collectives import Count, Job
from manypath.workload.jobs.schedule import (
    MAX_STEPS,
    RECEIVE,
    SEND,
    Program,
    Schedule,
    check_size,
)

_VALUE_BYTES = 2


class Training(Job):
    """The defaults are those of a model of 6.4 billion weights.

    It is one step of a transformer, laid out as Megatron-LM does, with two all-reduces for each
    layer and pass. Stages run one forward pass for each backward one, and each rank sends its share
    of the activations on. The hosts hold as many copies of the model as fit, and those reduce each
    layer's gradients behind the last backward pass. Values have 2 bytes. Embeddings and the
    optimiser are left out.
    """

    layers: Count = 32
    hidden: Count = 4096
    """A layer has 12 times its square in weights."""
    sequence: Count = 2048
    batch: Annotated[int, Field(ge=1, le=1024)] = 1
    """The sequences in a microbatch."""
    microbatches: Count = 8
    """In a step, for each copy of the model."""
    tensor: Count = 1
    """The neighbouring ranks that share each layer."""
    pipeline: Count = 1
    """The stages."""
    tflops: Annotated[float, Field(ge=1e-3, le=1e9)] = 400
    """What a rank achieves. A backward pass has twice the operations of a forward one."""

    def schedule(self, source: str, ranks: int) -> Schedule:
        """Neighbouring ranks share a layer, and stages lie furthest apart. Raises ValueError."""
        if ranks % (self.tensor * self.pipeline):
            raise ValueError(
                f"{ranks} hosts do not make whole copies of the model, which takes "
                f"{self.tensor * self.pipeline}"
            )
        if self.layers % self.pipeline:
            raise ValueError(f"{self.layers} layers do not make {self.pipeline} equal stages")
        steps = ranks * self.microbatches * (8 * self.layers // self.pipeline + 4)
        check_size(source, steps, MAX_STEPS, "steps")
        program, grid = (
            Program(source, ranks),
            np.arange(ranks).reshape(self.pipeline, -1, self.tensor),
        )
        sharing = program.groups(grid.reshape(-1, self.tensor))
        copies = program.groups(grid.transpose(0, 2, 1).reshape(-1, grid.shape[1]))
        for number in range(self.pipeline):
            _Stage(self, program, grid, number, sharing, copies).add_step()
        return program.schedule("training", [])


class _Stage:
    """The ranks that hold the same layers."""

    def __init__(
        self,
        model: Training,
        program: Program,
        grid: Ints,
        number: int,
        sharing: Ints,
        copies: Ints,
    ) -> None:
        self._model, self._program, self._number = model, program, number
        self._sharing, self._copies = sharing, copies
        self._ranks = grid[number].ravel()
        self._last = program.compute(self._ranks, None, "start", 0.0)
        tokens = model.batch * model.sequence
        self._activation_bytes = tokens * model.hidden * _VALUE_BYTES
        per_flop_s = 1 / (model.tensor * model.tflops * 1e12)
        self._forward_s = {
            "attention": tokens
            * model.hidden
            * (8 * model.hidden + 4 * model.sequence)
            * per_flop_s,
            "MLP": 16 * tokens * model.hidden**2 * per_flop_s,
        }

    def add_step(self) -> None:
        """Enough forward passes to fill the pipeline, and then one forward for each backward."""
        count = self._model.microbatches
        ahead = min(self._model.pipeline - 1 - self._number, count)
        for microbatch in range(count + ahead):
            if microbatch < count:
                self._pass(1, "forward", is_final=False)
            if microbatch >= ahead:
                self._pass(-1, "backward", is_final=microbatch == count + ahead - 1)

    def _pass(self, direction: int, name: str, *, is_final: bool) -> None:
        model, program, ranks = self._model, self._program, self._ranks
        share_bytes, stride = max(self._activation_bytes // model.tensor, 1), direction * len(ranks)
        if 0 <= self._number - direction < model.pipeline:
            self._last = program.transfer(
                RECEIVE, ranks, self._last, name, ranks - stride, share_bytes
            )
        for _ in range(model.layers // model.pipeline):
            for block, forward_s in list(self._forward_s.items())[::direction]:
                takes_s, label = forward_s * (1 if direction > 0 else 2), f"{block}, {name}"
                done = program.compute(ranks, self._last, label, takes_s)
                self._last = program.collective(
                    ranks, done, label, "allreduce", self._sharing, self._activation_bytes
                )
            if is_final:
                size = max(12 * model.hidden**2 * _VALUE_BYTES // model.tensor, 1)
                program.collective(ranks, self._last, "gradients", "allreduce", self._copies, size)
        if 0 <= self._number + direction < model.pipeline:
            program.transfer(SEND, ranks, self._last, name, ranks + stride, share_bytes)
