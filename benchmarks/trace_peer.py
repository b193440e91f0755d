"""GOAL files beside LogGOPSim, whose folder LOGGOPSIM names. It must hold txt2bin too.

The peer has a latency, no overheads and no contention, and its small sends are eager. So the
messages have one byte, and ours cross one switch.
"""

import os
import random
import re
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import manypath

RANKS, LATENCY_NS = 16, 2000


def program(rng: random.Random, steps: int, overlap: float) -> str:
    """Each rank follows a list. With the chance `overlap`, a step does not hold up the next."""
    own: list[list[str]] = [[] for _ in range(RANKS)]
    for tag in range(steps):
        src, dst = rng.sample(range(RANKS), 2)
        own[src] += [f"calc {rng.randrange(100, 20_000)}", f"send 1b to {dst} tag {tag}"]
        own[dst].append(f"recv 1b from {rng.choice([src, -1])} tag {tag}")
    lines = [f"num_ranks {RANKS}"]
    for rank, texts in enumerate(own):
        lines += [f"rank {rank} {{", *(f"s{n}: {text}" for n, text in enumerate(texts))]
        words = ("irequires" if rng.random() < overlap else "requires" for _ in texts[1:])
        lines += [*(f"s{n + 1} {word} s{n}" for n, word in enumerate(words)), "}"]
    return "\n".join([*lines, ""])


def ours_ns(folder: Path) -> float:
    results = manypath.run(
        **{"engine": "packet", "transport": "uet", "scheme": "ecmp", "report": False, "jobs": 1},
        topo=f"leafspine:leaves=1:spines=1:hosts={RANKS}",
        flows=f"{folder / 'job.goal'}:eager=1",
        link_rate="10Tbps",
        link_delay=f"{LATENCY_NS / 2}ns",
        out=tempfile.mkdtemp(dir=folder),
    )
    return 1e9 * results.runs[0].summary["job_time_s"]


def peers_ns(folder: Path) -> float:
    home = Path(os.environ["LOGGOPSIM"]).resolve()
    costs = ["-L", str(LATENCY_NS), *(word for cost in "ogGO" for word in (f"-{cost}", "0"))]
    for command in (
        [home / "txt2bin", "-i", "job.goal", "-o", "job.bin"],
        [home / "LogGOPSim", "-f", "job.bin", *costs],
    ):
        said = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
    return max(map(int, re.findall(r"[Hh]ost \d+: (\d+)", said.stdout)))


def measure(quick: bool) -> Iterator[dict]:
    """A row for each share of overlap: how far our job times are from the peer's."""
    if "LOGGOPSIM" not in os.environ:
        yield {"note": "LOGGOPSIM does not name LogGOPSim's folder"}
        return
    with tempfile.TemporaryDirectory() as name:
        for overlap in (0, 0.1, 0.5):
            shares = []
            for seed in range(3 if quick else 20):
                (Path(name) / "job.goal").write_text(program(random.Random(seed), 300, overlap))
                shares.append(ours_ns(Path(name)) / peers_ns(Path(name)) - 1)
            yield {
                "overlap": overlap,
                "mean": f"{np.mean(shares):+.2%}",
                "range": f"{min(shares):+.2%} to {max(shares):+.2%}",
            }
