"""Compiles the engine's kernels, which call into one another's files."""

import zlib
from pathlib import Path

from manypath import jit

_HERE = Path(__file__).parent
_OWN = ("events", "forwarding", "latency", "maxmin", "spraying", "state", "tables")
_COMPILED = (*_OWN, "../schemes/wire")
_SOURCES = zlib.crc32(b"".join((_HERE / f"{name}.py").read_bytes() for name in _COMPILED))


def kernel(function: jit.Function) -> jit.Function:
    """Like `jit.kernel`, but compiled anew when any of the engine's compiled files changes."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    return jit.kernel(function)
