"""SimAI's workload files: a row for each layer, with its three passes.

One step runs the layers forward, and then each one's input and weight gradient backward, with any
recomputation. Only a weight gradient's collective goes on in the background, and the update's time
follows each collective. A plain collective is in the tensor group, or in the data group for a
weight gradient. `_EP` and `_DP_EP` name the experts' groups. A MICRO file's rows run in turn.
"""

import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from manypath.arrays import Ints
from manypath.errors import InputError
from manypath.text.numerals import is_id
from manypath.text.spec import unknown
from manypath.workload.distributions import MAX_FLOW_BYTES
from manypath.workload.jobs.schedule import MAX_RANKS, MAX_STEPS, Program, Schedule, check_size
from manypath.workload.traces.packed import numbered_lines

_POLICIES = ("HYBRID_TRANSFORMER_FWD_IN_BCKWD", "HYBRID_TRANSFORMER", "DATA", "MICRO")
_OPERATIONS = {
    "ALLREDUCE": "allreduce",
    "ALLGATHER": "all-gather",
    "REDUCESCATTER": "reduce-scatter",
    "ALLTOALL": "all-to-all",
    "BROADCAST": "broadcast",
}
_WORD = re.compile(f"({'|'.join(_OPERATIONS)})(_EP|_DP_EP)?|NONE")
_HEADER_KEYS = {
    "ranks": "all_gpus",
    "tensor": "model_parallel_NPU_group",
    "pipeline": "pp",
    "expert": "ep",
}
_PASSES = ("forward", "input gradient", "weight gradient")
_FORWARD, _INPUT, _WEIGHT = range(3)
_COLUMNS, _MOST_LAYERS = 12, 1_000_000


class _Pass(NamedTuple):
    takes_s: float
    operation: str | None
    group: str
    size_bytes: int


class _Layer(NamedTuple):
    line: int
    name: str
    passes: list[_Pass]
    update_s: float


def read_simai(path: Path, hosts: int, stated: dict[str, int]) -> Schedule:
    """`stated` has the user's own sizes of groups. Without any count of ranks, it is `hosts`."""
    lines = ((number, line.replace(":", ": ").split()) for number, line in numbered_lines(path))
    rows = ((number, words) for number, words in lines if words and not words[0].startswith("```"))
    header_line, header = next(rows)
    where, policy = f"{path}, line {header_line}", header[0]
    if policy not in _POLICIES:
        raise InputError(f"{where}: {unknown('policy', policy, _POLICIES)}")
    count_line, count = next(rows, (header_line + 1, []))
    if len(count) != 1 or not is_id(count[0]) or not 1 <= int(count[0]) <= _MOST_LAYERS:
        raise InputError(f"{path}, line {count_line}: expected a count of 1 to 1,000,000 layers")
    layers = []
    for number, words in rows:
        layers.append(_layer(words, number, f"{path}, line {number}"))
        if len(layers) > _MOST_LAYERS:
            break
    if len(layers) != int(count[0]):
        raise InputError(
            f"{path}, line {count_line}: it says {int(count[0]):,} layers, but has {len(layers):,}"
        )
    sizes = {name: _numbers(header, key, where)[:1] for name, key in _HEADER_KEYS.items()}
    known = {name: size[0] for name, size in sizes.items() if size and size[0]} | stated
    writer = _Writer(path, where, known, hosts, is_hybrid=policy.startswith("HYBRID"))
    check_size(str(path), 6 * len(layers) * writer.count, MAX_STEPS, "steps", ": see :ranks=N")
    writer.add_step(layers, *_recomputed(header, where, len(layers)), in_turn=policy == "MICRO")
    return writer.schedule()


def _layer(words: list[str], line: int, where: str) -> _Layer:
    if len(words) < _COLUMNS or words[-11] != "-1":
        raise InputError(
            f"{where}: expected a name, -1, three times 'NANOSECONDS COLLECTIVE BYTES', and the "
            "update's nanoseconds"
        )

    def whole(text: str) -> int:
        if not is_id(text) or int(text) > MAX_FLOW_BYTES:
            raise InputError(
                f"{where}: '{text[:40]}' is not a whole number up to {MAX_FLOW_BYTES:g}"
            )
        return int(text)

    passes, cells = [], words[-10:]
    for number, (time, word, size) in enumerate(zip(*[iter(cells)] * 3, strict=False)):
        if not (found := _WORD.fullmatch(word)):
            choices = unknown("collective", word[:40], [*_OPERATIONS, "NONE"])
            raise InputError(f"{where}: {choices}. _EP or _DP_EP may follow")
        group = found[2] or ("data" if number == _WEIGHT else "tensor")
        passes.append(_Pass(whole(time) / 1e9, _OPERATIONS.get(found[1]), group, whole(size)))
    name = " ".join(words[:-11]).replace(": ", ":")
    return _Layer(line, name, passes, whole(cells[-1]) / 1e9)


def _numbers(header: list[str], key: str, where: str) -> list[int]:
    """Those that follow a key of the first line."""
    words, numbers = [word.rstrip(":") for word in header], []
    if key not in words:
        return []
    for word in words[words.index(key) + 1 :]:
        if not is_id(word):
            break
        numbers.append(int(word))
    if not numbers:
        raise InputError(f"{where}: {key} needs a whole number")
    return numbers


def _recomputed(header: list[str], where: str, layers: int) -> tuple[list[int], list[int]]:
    """The layers that keep their input, and those at which the backward pass needs the rest."""
    kept, needing = (
        _numbers(header, k, where)[1:] for k in ("checkpoints", "checkpoint_initiates")
    )
    if any(not min(kept, default=layers) <= layer < layers for layer in needing):
        raise InputError(f"{where}: each of checkpoint_initiates needs a checkpoint before it")
    return kept, needing


class _Writer:
    """Neighbouring ranks share a tensor group, and neighbouring tensor groups their experts."""

    def __init__(
        self, path: Path, where: str, known: dict[str, int], hosts: int, *, is_hybrid: bool
    ) -> None:
        self.count = count = known.get("ranks", hosts)
        tensor = known.get("tensor", count if is_hybrid else 1)
        stages, expert = known.get("pipeline", 1), known.get("expert", 1)
        self._notes, self._skipped = [], Counter[str]()
        if "ranks" not in known:
            self._notes.append(f"it gives no all_gpus, so it runs on {count} ranks: see :ranks=N")
        if count > MAX_RANKS or count % (tensor * stages * expert):
            raise InputError(
                f"{where}: {count:,} ranks must be a multiple of tensor {tensor} x pipeline "
                f"{stages} x expert {expert}, up to {MAX_RANKS:,}. See {path.name}:ranks=N"
            )
        if stages > 1:
            self._notes.append(
                f"its {stages} pipeline stages run side by side: the rows do not say when one sends"
                " to the next"
            )
        self._program, self._ranks = Program(str(path), count), np.arange(count)
        grid = self._ranks.reshape(stages, -1, expert, tensor)
        members = {
            "tensor": grid.reshape(-1, tensor),
            "data": grid.transpose(0, 3, 1, 2).reshape(stages * tensor, -1),
            "_EP": grid.transpose(0, 1, 3, 2).reshape(-1, expert),
            "_DP_EP": grid.transpose(0, 2, 3, 1).reshape(-1, grid.shape[1]),
        }
        self._groups = {name: self._program.groups(each) for name, each in members.items()}
        self._last: Ints | None = None

    def add_step(
        self, layers: list[_Layer], kept: list[int], needing: list[int], *, in_turn: bool
    ) -> None:
        """Only the collective of a weight gradient goes on behind the layers that follow."""
        if in_turn:
            for layer in layers:
                for number in range(len(_PASSES)):
                    self._add(layer, number, blocks=True)
            return
        for layer in layers:
            self._add(layer, _FORWARD, blocks=True)
        for place, layer in reversed(list(enumerate(layers))):
            if place in needing:
                for again in layers[max(k for k in kept if k <= place) : place]:
                    self._add(again, _FORWARD, blocks=True)
            self._add(layer, _INPUT, blocks=True)
            self._add(layer, _WEIGHT, blocks=False)

    def schedule(self) -> Schedule:
        left_out = (f"collectives {why} were left out: {n:,}" for why, n in self._skipped.items())
        return self._program.schedule("SimAI", [*self._notes, *left_out])

    def _add(self, layer: _Layer, number: int, *, blocks: bool) -> None:
        program, ranks = self._program, self._ranks
        takes_s, operation, group, size_bytes = layer.passes[number]
        program.line, name = layer.line, f"{layer.name}, {_PASSES[number]}"
        self._last = program.compute(ranks, self._last, name, takes_s)
        if operation and (not size_bytes or self._groups[group][0] < 0):
            self._skipped["in groups of one rank" if size_bytes else "of no bytes"] += 1
        elif operation:
            done = program.collective(
                ranks, self._last, name, operation, self._groups[group], size_bytes
            )
            updated = program.compute(ranks, done, f"{layer.name}, update", layer.update_s)
            self._last = updated if blocks else self._last
