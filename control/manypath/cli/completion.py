"""What the shell offers after a flag. Each imports only what it lists."""

from collections.abc import Iterable
from pathlib import Path

from manypath.resources import resource_dir


def schemes(incomplete: str) -> list[str]:
    """The last of a list with commas."""
    from manypath.schemes.registry import scheme_names

    earlier, comma, last = incomplete.rpartition(",")
    return [earlier + comma + each for each in _offered(last, scheme_names(), ".py")]


def presets(incomplete: str) -> list[str]:
    """The ready-made ones, and files."""
    shipped = (resource_dir("experiments") / "presets").glob("*.toml")
    return _offered(incomplete, (path.stem for path in shipped), ".toml")


def topologies(incomplete: str) -> list[str]:
    """The generators, the ready-made ones, and files."""
    from manypath.topology.generators import GENERATORS

    shipped = (path.stem for path in resource_dir("topo").glob("*.*"))
    return _offered(incomplete, [*GENERATORS, *shipped], "")


def _offered(incomplete: str, names: Iterable[str], suffix: str) -> list[str]:
    """Files too, once their names have been begun."""
    folder, slash, start = incomplete.rpartition("/")
    try:
        paths = list(Path(folder + slash).iterdir()) if incomplete else []
    except (OSError, ValueError):
        paths = []
    files = (
        folder + slash + path.name + "/" * path.is_dir()
        for path in paths
        if path.name.startswith(start) and (path.is_dir() or path.name.endswith(suffix))
    )
    return sorted({*(name for name in names if name.startswith(incomplete)), *files})
