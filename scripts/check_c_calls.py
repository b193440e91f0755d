"""Fail unless the packet engine's C calls and includes one way: down its layers, in no circle."""

import graphlib
import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "control" / "manypath"
LAYERS = (("core",), ("ports",), ("hosts",), ("transports", "switches"), ("run",))
"""Folders of one layer know nothing of each other, and nor do two transports."""


def may_use(user: Path, used: Path) -> bool:
    """Both are relative to the engine's folder. Only hooks lead into a transport."""
    if user.parent == used.parent:
        return True
    rank = {folder: rank for rank, layer in enumerate(LAYERS) for folder in layer}
    return used.parts[0] != "transports" and rank[used.parts[0]] < rank[user.parts[0]]


def includes(root: Path) -> Iterator[tuple[Path, Path]]:
    for file in root.rglob("*.[ch]"):
        for name in re.findall(r'#include "(.+)"', file.read_text()):
            for place in (file.parent / name, root / name):
                if place.is_file():
                    yield file.relative_to(root), place.resolve().relative_to(root)


def calls(root: Path) -> Iterator[tuple[Path, Path]]:
    """From each file's symbols. A table of hooks is data, and so is no call."""
    defined: dict[str, list[Path]] = {}
    wanted = []
    with tempfile.TemporaryDirectory() as folder:
        for file in root.rglob("*.c"):
            compiled, name = Path(folder) / "file.o", file.relative_to(root)
            flags = [
                "-std=gnu11",
                "-D_GNU_SOURCE",
                "-w",
                f"-I{root}",
                f"-I{PACKAGE}/switch/runtime",
            ]
            compiler = shlex.split(os.environ.get("CC") or "cc")
            subprocess.run([*compiler, *flags, "-c", file, "-o", compiled], check=True)
            for line in subprocess.check_output(["nm", "-gP", compiled], text=True).splitlines():
                symbol, kind, *_ = line.split()
                if kind == "T":
                    defined.setdefault(symbol, []).append(name)
                elif kind == "U":
                    wanted.append((name, symbol))
    for user, symbol in wanted:
        places = defined.get(symbol, [])
        # Two transports may each have a function of one name.
        yield from (
            (user, used) for used in [p for p in places if p.parent == user.parent] or places
        )


def faults(root: Path) -> list[str]:
    uses = sorted({*includes(root), *calls(root)})
    found = [f"{user} may not use {used}" for user, used in uses if not may_use(user, used)]
    order = graphlib.TopologicalSorter[Path]()
    for user, used in uses:
        order.add(user, used)
    try:
        order.prepare()
    except graphlib.CycleError as error:
        found.append(f"a circle: {' -> '.join(map(str, reversed(error.args[1])))}")
    return found


if __name__ == "__main__":
    engine = Path(sys.argv[1]) if sys.argv[1:] else PACKAGE / "packetsim"
    sys.exit("\n".join(faults(engine.resolve())) or None)
