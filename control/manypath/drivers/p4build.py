"""Compile a folder of P4 programs with p4c, and tell when the stored output is stale.

`python -m manypath.drivers.p4build FOLDER` writes FOLDER/compiled/NAME.json and NAME.p4info.txtpb.
"""

import hashlib
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from manypath.errors import InputError, ManypathError

COMPILER = "p4c-bm2-ss"
FORMAT = 1
_INCLUDE = re.compile(r'^\s*#\s*include\s+"([^"]+)"', re.MULTILINE)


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


def stale(folder: Path) -> list[str]:
    """The programs whose sources or output differ from when they were compiled."""
    return [source.stem for source in sorted(folder.glob("*.p4")) if is_stale(source)]


def is_stale(source: Path) -> bool:
    """Whether one program needs compiling."""
    try:
        return bool(json.loads(_stamp(source).read_text()) != _hashes(source))
    except (OSError, ValueError):
        return True


def compile_program(source: Path) -> None:
    """Run p4c. The stored output is replaced only if it succeeds."""
    if not shutil.which(COMPILER):
        raise ManypathError(f"{COMPILER} is not installed: see docs/install.md")
    with tempfile.TemporaryDirectory() as scratch:
        built = [Path(scratch, output.name) for output in outputs(source)]
        # p4c records the paths that it is given, so they are relative.
        command = [COMPILER, source.name, "-o", str(built[0]), "--p4runtime-files", str(built[1])]
        if subprocess.run(command, cwd=source.parent, check=False).returncode:
            raise InputError(f"{source}: p4c failed, with the messages above")
        _stamp(source).parent.mkdir(exist_ok=True)
        for new, output in zip(built, outputs(source), strict=True):
            shutil.copyfile(new, output)
    _stamp(source).write_text(json.dumps(_hashes(source), indent=2) + "\n")


def _stamp(source: Path) -> Path:
    return source.parent / "compiled" / f"{source.stem}.hashes.json"


def _hashes(source: Path) -> dict[str, object]:
    def digest(paths: list[Path] | tuple[Path, ...]) -> str:
        return hashlib.sha256(b"\0".join(path.read_bytes() for path in paths)).hexdigest()

    sources = [source.resolve()]
    for path in sources:
        included = [(path.parent / name).resolve() for name in _INCLUDE.findall(path.read_text())]
        sources += [each for each in included if each not in sources]
    return {"format": FORMAT, "sources": digest(sources), "output": digest(outputs(source))}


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
