"""The triggers of htsim's connection matrices, by which flows that end start others.

A `oneshot` starts all its flows at its first signal, and a `barrier` at the signal of its `count`.
A `multishot` starts one at each signal, in the file's order.
"""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from manypath.arrays import Ints
from manypath.errors import InputError
from manypath.text.numerals import is_id
from manypath.text.tables import Table
from manypath.workload.gates import Gates, describe_cycle
from manypath.workload.model import NO_FLOW, UNBOUNDED

_KINDS = ("oneshot", "multishot", "barrier")
_FORM = (
    "expected 'trigger id N oneshot', 'trigger id N multishot' or 'trigger id N barrier count N'"
)


class Trigger(NamedTuple):
    """As its own line declares it."""

    kind: str = "oneshot"
    signals: int = 1


class Waits(NamedTuple):
    """As a `FlowList` holds them."""

    after: Ints
    gates: Gates | None
    notes: list[str]


def declare(triggers: dict[str, Trigger], words: list[str], where: str) -> None:
    """Add the trigger of a line that begins with the word `trigger`."""
    kinds, rest = [w for w in words[1:] if w in _KINDS], [w for w in words[1:] if w not in _KINDS]
    keys = dict(zip(rest[::2], rest[1::2], strict=False))
    is_sound = len(kinds) == 1 and len(rest) == 2 * len(keys) and all(map(is_id, keys.values()))
    if not is_sound or keys.keys() - {"count"} != {"id"}:
        raise InputError(f"{where}: {_FORM}")
    signals = int(keys.get("count", 0)) if kinds == ["barrier"] else 1
    if not signals:
        raise InputError(f"{where}: a barrier needs a count of 1 or more")
    if (name := _name(keys["id"])) in triggers:
        raise InputError(f"{where}: trigger {name} is declared twice")
    triggers[name] = Trigger(kinds[0], signals)


def waits_of(
    table: Table, settings: list[dict[str, str]], sizes: Ints, triggers: dict[str, Trigger]
) -> Waits:
    """`settings` has the words of each flow's row. A trigger that is not declared is a oneshot."""
    signallers, waiters = defaultdict(list), defaultdict(list)
    for row, keys in enumerate(settings):
        for key in ("send_done_trigger", "recv_done_trigger"):
            if key in keys:
                signallers[_name(keys[key])].append(row)
        if "trigger" in keys:
            waiters[_name(keys["trigger"])].append(row)

    signals: list[tuple[int, int]] = []
    waits: list[tuple[int, int, int]] = []
    spare = []
    for gate, (name, rows) in enumerate(waiters.items()):
        kind, count = triggers.get(name, Trigger())
        firing = list(dict.fromkeys(signallers[name])) if kind == "oneshot" else signallers[name]
        ending = sum(sizes[row] != UNBOUNDED for row in firing)
        for place, row in enumerate(rows, start=1):
            if (needed := place if kind == "multishot" else count) > ending:
                raise InputError(
                    f"{table.place(table.rows[row])}: this flow can never start: it waits for "
                    f"signal {needed} of trigger {name}, and the flows that end give it {ending}"
                )
            waits.append((row, gate, needed))
        signals += [(row, gate) for row in firing]
        if kind != "multishot" and len(firing) > count:
            spare.append(name)

    if cycle := _gates(signals, waits).cycle(len(settings)):
        members = [table.rows[row] for row in cycle]
        names = [f"{row.cells[0]}->{row.cells[1]} (line {row.line})" for row in members]
        raise InputError(f"{table.source}: {describe_cycle(names)}")
    notes = [
        f"triggers with more signals than they need, which htsim stops at, ignore the rest: "
        f"{len(spare)}, from trigger {name}"
        for name in spare[:1]
    ]
    return Waits(*_with_chains(len(settings), signals, waits), notes)


def _with_chains(
    flows: int, signals: list[tuple[int, int]], waits: list[tuple[int, int, int]]
) -> tuple[Ints, Gates | None]:
    """A gate from one flow to one later flow is a plain `after`."""
    after, followed = np.full(flows, NO_FLOW), set()
    users = Counter(each[1] for each in (*signals, *waits))
    signaller = {gate: row for row, gate in signals}
    for row, gate, _ in waits:
        if users[gate] == 2 and signaller[gate] < row and signaller[gate] not in followed:
            after[row] = signaller[gate]
            followed.add(signaller.pop(gate))
    if not signaller:
        return after, None
    kept = [each for each in signals if each[1] in signaller]
    return after, _gates(kept, [each for each in waits if each[1] in signaller])


def _gates(signals: list[tuple[int, int]], waits: list[tuple[int, int, int]]) -> Gates:
    return Gates.of(*np.reshape(signals, (-1, 2)).T, *np.reshape(waits, (-1, 3)).T)


def _name(text: str) -> str:
    return text.lstrip("0") or "0"
