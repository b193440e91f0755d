"""Digests: samples are gathered into lists, and held back while they await an acknowledgement."""

import time
from collections.abc import Iterator

from finsy.proto import p4d, p4i, p4r

from manypath.switch.compiler.externs import Digest
from manypath.switch.compiler.widths import words_for
from manypath.switch.errors import ProgramError
from manypath.switch.native import NativePipeline
from manypath.switch.p4runtime.status import already_exists, invalid, not_found
from manypath.switch.p4runtime.wire import canonical

OFF, ALL, FILTERED = range(3)  # struct digest's modes


class DigestQueue:
    def __init__(
        self, info: p4i.Digest, p4info: p4i.P4Info, digest: Digest, native: NativePipeline
    ) -> None:
        self.index = digest.index
        self.entry: p4r.DigestEntry | None = None
        self._id = info.preamble.id
        self._native = native
        self._kind = info.type_spec.WhichOneof("type_spec") or ""
        if self._kind == "struct":
            struct = p4info.type_info.structs.get(info.type_spec.struct.name)
            types = [member.type_spec for member in struct.members] if struct else []
        else:
            types = (
                list(info.type_spec.tuple.members) if self._kind == "tuple" else [info.type_spec]
            )
        if len(types) != len(digest.widths):
            raise ProgramError(
                f"P4Info: the digest {info.preamble.name!r} differs from the program's"
            )
        self._fields: list[tuple[slice, bool]] = []
        start = 0
        for kind, width in zip(types, digest.widths, strict=True):
            self._fields.append((slice(start, start + 8 * words_for(width)), kind.HasField("bool")))
            start += 8 * words_for(width)
        self._list_id = 0
        self._pending: list[bytes] = []
        self._pending_since_ns = 0
        self._held: set[bytes] = set()
        self._unacknowledged: dict[int, tuple[int, list[bytes]]] = {}  # oldest first

    def write(self, change: int, entry: p4r.DigestEntry) -> None:
        if change == p4r.Update.INSERT and self.entry is not None:
            raise already_exists("the digest's configuration")
        if change != p4r.Update.INSERT and self.entry is None:
            raise not_found("the digest's configuration")
        config = entry.config
        if min(config.max_timeout_ns, config.max_list_size, config.ack_timeout_ns) < 0:
            raise invalid("a digest's timeouts and list size cannot be negative")
        self.entry = None if change == p4r.Update.DELETE else entry
        mode = OFF if self.entry is None else FILTERED if config.ack_timeout_ns else ALL
        if mode != FILTERED:
            self._held.clear()
            self._unacknowledged.clear()
        if mode == OFF:
            self._pending.clear()
        self._native.runtime.mp_digest_set_mode(self._native.pointer, self.index, mode)

    def add(self, sample: bytes) -> None:
        if self.entry is None or sample in self._held:
            return
        if self.entry.config.ack_timeout_ns:
            self._held.add(sample)
        if not self._pending:
            self._pending_since_ns = time.monotonic_ns()
        self._pending.append(sample)

    def acknowledge(self, list_id: int) -> None:
        native = self._native
        for sample in self._unacknowledged.pop(list_id, (0, []))[1]:
            self._held.discard(sample)
            native.runtime.mp_digest_forget(native.pointer, self.index, sample, len(sample))

    def due_ns(self) -> int | None:
        """When `ready` next has work, on the monotonic clock."""
        if self.entry is None:
            return None
        config, times = self.entry.config, []
        if self._pending:
            times.append(self._pending_since_ns + config.max_timeout_ns)
        if self._unacknowledged:
            times.append(next(iter(self._unacknowledged.values()))[0] + config.ack_timeout_ns)
        return min(times, default=None)

    def ready(self) -> Iterator[p4r.StreamMessageResponse]:
        if self.entry is None:
            return
        config, now_ns = self.entry.config, time.monotonic_ns()
        while self._unacknowledged:
            list_id, (sent_ns, _) = next(iter(self._unacknowledged.items()))
            if now_ns < sent_ns + config.ack_timeout_ns:
                break
            self.acknowledge(list_id)
        # With no timeout, each sample goes in a list of its own.
        size = config.max_list_size if config.max_timeout_ns else 1
        overdue = now_ns >= self._pending_since_ns + config.max_timeout_ns
        pending, sent = self._pending, 0
        while sent < len(pending) and (overdue or 0 < size <= len(pending) - sent):
            samples = pending[sent : sent + size] if size else pending[sent:]
            sent += len(samples)
            self._list_id += 1
            if config.ack_timeout_ns:
                self._unacknowledged[self._list_id] = now_ns, samples
            yield self._message(samples)
        del pending[:sent]

    def _message(self, samples: list[bytes]) -> p4r.StreamMessageResponse:
        message = p4r.StreamMessageResponse()
        digest = message.digest
        digest.digest_id, digest.list_id, digest.timestamp = self._id, self._list_id, time.time_ns()
        for sample in samples:
            data = digest.data.add()
            members = (
                getattr(data, self._kind).members if self._kind in ("struct", "tuple") else None
            )
            for part, is_bool in self._fields:
                member: p4d.P4Data = data if members is None else members.add()
                number = int.from_bytes(sample[part], "little")
                if is_bool:
                    member.bool = bool(number)
                else:
                    member.bitstring = canonical(number)
        return message
