"""Fuzz the JSON loader and the generated code: `python tests/switch/fuzz_switch.py SECONDS [SEED]`.

A damaged program must be refused with ProgramError, or else compile and survive any packet.
The tests run this under the address sanitizer.
"""

import contextlib
import json
import random
import sys
import time

from record_bmv2 import CASES

from manypath.switch.errors import ProgramError
from manypath.switch.native import NativePipeline, NativeSwitch, load_program

ODD_VALUES = [
    None, True, -1, 0, 1, 7, 8, 64, 65, 129, 16384, 2**31, 2**64, 1.5, "", "*", "0x", "-0x1",
    "0xff", "0x" + "f" * 70, "$valid$", "*/ }", [], [[]], [0, 0], {}, {"type": "field"},
]  # fmt: skip


def without_source(item):
    return {key: value for key, value in item.items() if key != "source_info"}


def slots(node):
    """Each container and key in a document."""
    keys = node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
    for key in keys:
        yield node, key
        yield from slots(node[key])


def mutants(name, rng):
    """The program with one to three values removed, made odd, or taken from a like place."""
    text = CASES[name][0].json.read_text()
    document = json.loads(text, object_hook=without_source)
    places = list(slots(document))
    alike = {}
    for node, key in places:
        alike.setdefault((key, type(node[key])), []).append(json.dumps(node[key]))
    while True:
        saved = []
        for node, key in rng.sample(places, rng.choice([1, 1, 2, 3])):
            if any(node is changed for changed, _ in saved):
                continue
            saved.append((node, node.copy()))
            chance = rng.random()
            if chance < 0.1:
                del node[key]
            elif chance < 0.5:
                node[key] = rng.choice(ODD_VALUES)
            else:
                node[key] = json.loads(rng.choice(alike[key, type(node[key])]))
        yield json.dumps(document).encode()
        for node, original in saved:
            node.clear()
            node.update(original) if isinstance(node, dict) else node.extend(original)


def seed_frames(name):
    return [
        bytes(step[1]) for step in CASES[name][1](random.Random(name)) if isinstance(step, tuple)
    ]


def hostile_frames(frames, rng, count):
    """Good frames cut at every length, then corrupted ones, and one of the largest size."""
    for frame in rng.sample(frames, count // 100):
        yield from (frame[:size] for size in range(len(frame)))
    for _ in range(count):
        frame = bytearray(rng.choice(frames))
        for _ in range(rng.randrange(4)):
            frame[rng.randrange(len(frame))] = rng.choice([0, 255, rng.randrange(256)])
        yield bytes(frame[: rng.randint(0, 2 * len(frame))])
    yield rng.choice(frames).ljust(65600, b"\xff")


def fuzz(seconds, seed):
    """Returns how many damaged programs were tried, and how many of them ran."""
    rng, deadline = random.Random(seed), time.monotonic() + seconds
    sources = [(mutants(name, rng), seed_frames(name)) for name in CASES if name != "arithmetic"]
    tried = ran = 0
    while time.monotonic() < deadline or not ran:
        programs, frames = rng.choice(sources)
        tried += 1
        with contextlib.suppress(ProgramError):
            switch = NativeSwitch()
            switch.install(NativePipeline(switch, load_program(next(programs))))
            for frame in hostile_frames(frames, rng, 200):
                switch.process(rng.randrange(4), frame)
            ran += 1
    return tried, ran


if __name__ == "__main__":
    tried, ran = fuzz(float(sys.argv[1]), " ".join(sys.argv[2:]))
    print(f"tried {tried} programs, ran {ran}")
