"""Compile P4 programs with p4c, and tell when the stored output is stale.

`python -m manypath.drivers.p4build FOLDER` writes FOLDER/compiled/NAME.json and NAME.p4info.txtpb.
A program can include any of the shared stages by its bare name.
"""

import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

from manypath.errors import InputError, ManypathError
from manypath.resources import resource_dir
from manypath.text.files import warn

COMPILER = "p4c-bm2-ss"
FORMAT = 1
_INCLUDE = re.compile(rb'^\s*#\s*include\s*["<]([^">]+)[">]', re.MULTILINE)
_WARNING_START = re.compile(r"\n(?=.*\[--Wwarn)")
_STAGES = resource_dir("p4src").resolve() / "include"


def outputs(source: Path) -> tuple[Path, Path]:
    """Where a program's BMv2 JSON and its P4Info are kept."""
    folder = source.parent / "compiled"
    return folder / f"{source.stem}.json", folder / f"{source.stem}.p4info.txtpb"


def compiled_program(folder: Path, name: str) -> tuple[Path, Path]:
    """A program's output, which must be that of its present sources."""
    source = folder / f"{name}.p4"
    if is_stale(source):
        raise InputError(f"{source} has changed since it was compiled: run `make p4`")
    return outputs(source)


def current_program(source: Path) -> tuple[Path, Path]:
    """A program's output, compiled now if it is stale and p4c is there."""
    if not source.is_file():
        raise InputError(f"{source}: no such P4 program")
    changed = _changed(source)
    if changed and shutil.which(COMPILER):
        print(f"compiling {source}", file=sys.stderr)
        compile_program(source)
    elif changed == {"stages"}:
        warn(
            f"{source} was compiled with other versions of Manypath's shared stages, and runs "
            f"with those, since {COMPILER} is not installed"
        )
    elif changed:
        state = "is stale: it has changed since it was" if _stamp(source).exists() else "is not yet"
        raise InputError(
            f"{source} {state} compiled, and {COMPILER} is not installed. Install p4c "
            f"(docs/install.md), or bring {_stamp(source).parent} from a machine that has it"
        )
    return outputs(source)


def files_of(source: Path) -> list[Path]:
    """All that must go with a program for it to run elsewhere, the shared stages aside."""
    stored = [path for path in (*outputs(source), _stamp(source)) if path.is_file()]
    return [*_sources(source)[0], *stored]


def stale(folder: Path) -> list[str]:
    """The programs whose sources or output differ from when they were compiled."""
    return [source.stem for source in sorted(folder.glob("*.p4")) if is_stale(source)]


def is_stale(source: Path) -> bool:
    """Whether one program needs compiling."""
    return bool(_changed(source))


def compile_program(source: Path) -> None:
    """Run p4c. The stored output is replaced only if it succeeds."""
    if not shutil.which(COMPILER):
        raise ManypathError(f"{COMPILER} is not installed: see docs/install.md")
    # p4c records the paths that it is given, so they are relative.
    stages = os.path.relpath(_STAGES, source.parent.resolve())
    try:
        with tempfile.TemporaryDirectory(prefix=".p4c-", dir=source.parent.resolve()) as scratch:
            config, p4info = built = [Path(scratch, each.name) for each in outputs(source)]
            command = [COMPILER, source.name, "-I", stages, "-o", str(config)]
            command += ["--p4runtime-files", str(p4info)]
            done = subprocess.run(
                command, cwd=source.parent, capture_output=True, text=True, check=False
            )
            said = (done.stdout + done.stderr).strip()
            if done.returncode:
                raise InputError(f"{source} does not compile. p4c says:\n{said}")
            # A program uses only some of a shared stage, and can do nothing about its warnings.
            for warning in _WARNING_START.split(said):
                if warning and not warning.startswith(stages):
                    print(warning, file=sys.stderr)
            _stamp(source).parent.mkdir(exist_ok=True)
            for new, output in zip(built, outputs(source), strict=True):
                new.replace(output)
        _stamp(source).write_text(json.dumps(_hashes(source), indent=2) + "\n")
    except OSError as error:
        raise ManypathError(f"cannot compile {source}: {error}") from None


def _stamp(source: Path) -> Path:
    return source.parent / "compiled" / f"{source.stem}.hashes.json"


def _changed(source: Path) -> set[str]:
    """Which of the stamp's hashes no longer hold."""
    try:
        then, now = dict(json.loads(_stamp(source).read_text())), _hashes(source)
    except (OSError, ValueError, TypeError):
        return {"output"}
    return {key for key in then | now if then.get(key) != now.get(key)}


def _hashes(source: Path) -> dict[str, object]:
    def digest(paths: Iterable[Path]) -> str:
        return hashlib.sha256(b"\0".join(path.read_bytes() for path in paths)).hexdigest()

    own, stages = _sources(source)
    hashes = {"format": FORMAT, "sources": digest(own), "output": digest(outputs(source))}
    return hashes | ({"stages": digest(stages)} if stages else {})


def _sources(source: Path) -> tuple[list[Path], list[Path]]:
    """The files that a program reaches from its own folder, and the shared stages that it names."""
    own: list[Path] = [source.resolve()]
    stages: list[Path] = []
    for found in (own, stages):
        for path in found:
            for name in map(os.fsdecode, _INCLUDE.findall(path.read_bytes())):
                kind, each = found, (path.parent / name).resolve()
                if not each.is_file():
                    kind, each = stages, _STAGES / name
                if each.is_file() and each not in kind:
                    kind.append(each)
    return own, stages


def main(paths: list[str]) -> int:
    """Compile each named program, and the stale ones in each named folder."""
    try:
        for path in map(Path, paths):
            sources = [path / f"{name}.p4" for name in stale(path)] if path.is_dir() else [path]
            for source in sources:
                print(f"compiling {source}", file=sys.stderr)
                compile_program(source)
    except ManypathError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
