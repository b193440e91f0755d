"""The records by which `shell`, `probe` and `clean` find this user's fabrics."""

import fcntl
import json
import os
import stat
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from manypath.errors import InputError, ManypathError
from manypath.fabric.layout import Layout

FORMAT = 1


@dataclass(frozen=True)
class Fabric:
    """A running fabric. Its id is a process in its network namespace."""

    id: int
    title: str
    switches: dict[str, tuple[str, int]]
    """Each switch's P4Runtime address and device id."""
    thrift_ports: dict[str, int] = field(default_factory=dict)
    """Empty unless the switches are a BMv2 that has Thrift."""

    @property
    def socket_path(self) -> Path:
        """Where it takes requests for probes."""
        return _folder() / f"{self.id}.socket"


@contextmanager
def announced(
    pid: int, layout: Layout, title: str, thrift_ports: Mapping[str, int] | None = None
) -> Iterator[Fabric]:
    """Keep a record for as long as the fabric runs. Its lock dies with this process."""
    fabric = Fabric(pid, title, layout.endpoints, dict(thrift_ports or {}))
    path = _folder() / f"{pid}.json"
    _remove(path)
    with path.open("w") as record:
        fcntl.flock(record, fcntl.LOCK_EX)
        try:
            json.dump({"format": FORMAT, **asdict(fabric)}, record)
            record.flush()
            yield fabric
        finally:
            _remove(path)


def find(wanted: int | None) -> Fabric:
    """The fabric with this id, or the only one."""
    fabrics = []
    for path in filter(_is_held, _records()):
        with suppress(OSError, ValueError):  # It may be just starting, or just ending.
            record = json.loads(path.read_text())
            thrift_ports = record.get("thrift_ports", {})
            fabrics.append(Fabric(record["id"], record["title"], record["switches"], thrift_ports))
    chosen = [fabric for fabric in fabrics if wanted in (None, fabric.id)]
    if len(chosen) == 1:
        return chosen[0]
    if not fabrics:
        raise ManypathError("this user has no fabric running: start one with `manypath up`")
    choices = "; ".join(f"{fabric.id} ({fabric.title})" for fabric in fabrics)
    raise InputError(f"choose a fabric with --fabric ID. Running now: {choices}")


def remove_stale() -> list[Path]:
    """Remove the records of fabrics that were killed, and return them."""
    stale = [path for path in _records() if not _is_held(path)]
    for path in stale:
        _remove(path)
    return stale


def _folder() -> Path:
    folder = Path(tempfile.gettempdir(), f"manypath-{os.geteuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid():
        raise ManypathError(f"{folder} is not this user's own folder: remove it, or set TMPDIR")
    return folder


def _records() -> list[Path]:
    return sorted(path for path in _folder().glob("*.json") if path.stem.isdigit())


def _is_held(path: Path) -> bool:
    try:
        with path.open() as record:
            fcntl.flock(record, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except FileNotFoundError:
        pass
    return False


def _remove(record: Path) -> None:
    record.with_suffix(".socket").unlink(missing_ok=True)
    record.unlink(missing_ok=True)
