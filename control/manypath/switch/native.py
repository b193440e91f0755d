"""The C runtime as Python objects: a switch, and a loaded program with its state."""

import ctypes
import functools
import os
import struct
import threading
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from manypath.switch import build
from manypath.switch.compiler.program import Program, translate
from manypath.switch.errors import SwitchError

PORT_COUNT = 512
PRIORITY_COUNT = 8
DROP_PORT = 511
FRAME_MESSAGE, DIGEST_MESSAGE = range(2)
DEFAULT_ENTRY = -1  # in place of a handle
INDIRECT = -1  # in place of a table

_TYPES = {
    "-": None,
    "p": ctypes.c_void_p,
    "u": ctypes.c_uint32,
    "i": ctypes.c_int64,
    "d": ctypes.c_double,
}

# The result's type, then those of the arguments.
PIPELINE_SIGNATURES = {
    "mp_entry_add": "- puupuipui",
    "mp_entry_remove": "- puu",
    "mp_entry_set_choices": "- puipu",
    "mp_entry_set_timeout": "- puui",
    "mp_entry_idle_ns": "i puu",
    "mp_table_expired": "u pup",
    "mp_counters_read": "- piuup",
    "mp_counter_write": "- piuii",
    "mp_meter_write": "- piuuiiii",
    "mp_group_write": "- pupu",
    "mp_digest_set_mode": "- puu",
    "mp_digest_forget": "- pupu",
}
_SIGNATURES = {
    "mp_device_new": "p uuui",
    "mp_device_free": "- p",
    "mp_device_attach": "- p",
    "mp_device_install": "- pp",
    "mp_device_set_port": "- puu",
    "mp_device_process": "- pupui",
    "mp_device_collect": "u ppu",
    "mp_device_lost_messages": "i p",
    "mp_pipeline_new": "p pp",
    "mp_pipeline_free": "- p",
    "mp_network_new": "p ii",
    "mp_network_start": "u p",
    "mp_network_stop": "- p",
    "mp_network_inject": "- pppu",
    "mp_network_stats": "- pp",
    "mp_link_new": "p pdii",
    "mp_link_from_port": "- ppu",
    "mp_link_to_port": "- ppu",
    "mp_link_set_marking": "- puuud",
    "mp_link_capture": "- ppp",
    "mp_link_set_up": "- ppu",
    "mp_link_degrade": "- ppdd",
    "mp_interface_new": "- piupp",
    "mp_capture_new": "p pi",
}

_loading = threading.Lock()


def _open(path: Path) -> ctypes.PyDLL:
    # PyDLL keeps the interpreter's lock: the calls are far shorter than handing it over.
    try:
        return ctypes.PyDLL(str(path))
    except OSError as error:
        raise SwitchError(f"cannot load {error}; delete it, or set XDG_CACHE_HOME") from error


@functools.cache
def runtime() -> Any:
    return open_library(build.runtime_library(), _SIGNATURES | PIPELINE_SIGNATURES)


def open_library(path: Path, signatures: Mapping[str, str]) -> Any:
    """A library whose functions know their types."""
    library = _open(path)
    for name, signature in signatures.items():
        result, arguments = signature.split()
        function = getattr(library, name)
        function.restype = _TYPES[result]
        function.argtypes = [_TYPES[letter] for letter in arguments]
    return library


@dataclass(frozen=True, eq=False)
class LoadedProgram:
    program: Program
    address: int


def load_program(text: bytes) -> LoadedProgram:
    """Translate, compile and load BMv2 JSON, once however many switches ask."""
    with _loading:
        return _load_program(text)


@functools.lru_cache(maxsize=16)
def _load_program(text: bytes) -> LoadedProgram:
    program = translate(text)
    library = _open(build.library(program.source))
    return LoadedProgram(program, ctypes.addressof(ctypes.c_char.in_dll(library, "mp_program")))


def _free_with(owner: object, free: Any, pointer: int) -> None:
    # Not at exit, when the data-plane thread may still be running.
    weakref.finalize(owner, free, pointer).atexit = False


class NativeSwitch:
    def __init__(
        self, cpu_port: int = 0, drop_port: int = DROP_PORT, priority_queues: int = 1
    ) -> None:
        self.cpu_port = cpu_port
        self._runtime = runtime()
        self.outbox_signal = os.eventfd(0, os.EFD_NONBLOCK | os.EFD_CLOEXEC)
        self.pointer: int = self._runtime.mp_device_new(
            cpu_port, drop_port, priority_queues, self.outbox_signal
        )
        _free_with(self, self._runtime.mp_device_free, self.pointer)
        self._installed: NativePipeline | None = None
        self._buffer = ctypes.create_string_buffer(1 << 12)

    def install(self, pipeline: "NativePipeline | None") -> None:
        self._runtime.mp_device_install(self.pointer, pipeline.pointer if pipeline else None)
        self._installed = pipeline  # only now may the old one be freed

    def set_port(self, port: int, up: bool) -> None:
        self._runtime.mp_device_set_port(self.pointer, port, up)

    def process(self, port: int, frame: bytes, uptime_ns: int = -1) -> None:
        """Run one frame on the caller's thread. Only for a switch outside any network."""
        self._runtime.mp_device_process(self.pointer, port, frame, len(frame), uptime_ns)

    def lost_messages(self) -> int:
        return int(self._runtime.mp_device_lost_messages(self.pointer))

    def collect(self) -> Iterator[tuple[int, int, bytes]]:
        """Empty the outbox: each message's kind, its port or digest, and its bytes."""
        while True:
            size = self._runtime.mp_device_collect(self.pointer, self._buffer, len(self._buffer))
            if size <= len(self._buffer):
                break
            self._buffer = ctypes.create_string_buffer(2 * size)
        data, at = ctypes.string_at(self._buffer, size), 0
        while at < size:
            kind, source, length = struct.unpack_from("<3I", data, at)
            at += 12 + length
            yield kind, source, data[at - length : at]


class ProgramState:
    """A program's state in one switch, starting with the entries that the program fixes."""

    def __init__(self, program: Program, library: Any, pointer: int) -> None:
        self.program = program
        self.runtime = library
        self.pointer = pointer
        for table in self.program.tables.values():
            if table.default:
                self.set_choices(table.index, DEFAULT_ENTRY, table.encode_choices([table.default]))
            for handle, entry in enumerate(table.fixed_entries):
                rank = table.rank(entry.match, entry.priority)
                choices = table.encode_choices([entry.choice])
                self.add_entry(table.index, handle, table.encode_match(entry.match), rank, choices)

    def add_entry(
        self, table: int, handle: int, match: bytes, rank: int, choices: bytes, timeout_ns: int = 0
    ) -> None:
        self.runtime.mp_entry_add(
            self.pointer, table, handle, match, len(match), rank, choices, len(choices), timeout_ns
        )

    def set_choices(self, table: int, handle: int, choices: bytes) -> None:
        self.runtime.mp_entry_set_choices(self.pointer, table, handle, choices, len(choices))

    def read_counters(self, table: int, first: int, count: int) -> list[tuple[int, int]]:
        """The bytes and packets of each cell."""
        buffer = ctypes.create_string_buffer(16 * count)
        self.runtime.mp_counters_read(self.pointer, table, first, count, buffer)
        return list(struct.iter_unpack("<2Q", buffer.raw))

    def expired_entries(self, table: int, entry_count: int) -> list[int]:
        handles = (ctypes.c_uint32 * entry_count)()
        return handles[: self.runtime.mp_table_expired(self.pointer, table, handles)]


class NativePipeline(ProgramState):
    """The state of an embedded switch."""

    def __init__(self, switch: NativeSwitch, loaded: LoadedProgram) -> None:
        self._switch = switch  # it holds the lock that the pipeline takes
        pointer = runtime().mp_pipeline_new(switch.pointer, loaded.address)
        _free_with(self, runtime().mp_pipeline_free, pointer)
        super().__init__(loaded.program, runtime(), pointer)
