"""One switch: what it should hold, what it does hold, and the session that closes the gap."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterable, Mapping
from typing import Any, TypeVar

import finsy as fy
from finsy.proto import p4r

from manypath.drivers.entries import Entry, Key, Program, controlled_tables, is_default, key_of
from manypath.drivers.side import Listener
from manypath.errors import ManypathError
from manypath.fabric.layout import ELECTION_ID
from manypath.fabric.switches.base import is_listening

T = TypeVar("T")

# Each refused update adds about 100 bytes to an answer, of which finsy takes 64 kB.
_BATCH = 500
_QUEUE = 100_000
_ANSWER_WITHIN_S = 30
_Code = fy.GRPCStatusCode
_LOST_CONTROL = (_Code.UNAVAILABLE, _Code.CANCELLED, _Code.PERMISSION_DENIED)
# A person in p4runtime-shell may have added or removed the entry behind our back.
_RETRY_AS = {
    (p4r.Update.INSERT, _Code.ALREADY_EXISTS): p4r.Update.MODIFY,
    (p4r.Update.MODIFY, _Code.NOT_FOUND): p4r.Update.INSERT,
}


class ProgramRefusedError(ManypathError):
    """A switch would not load its program."""

    switch = ""


class _Session(fy.Switch):  # type: ignore[misc]
    """finsy only logs that a switch refused the program, and then tries again for ever."""

    on_failure: Callable[[BaseException], None]

    def create_task(
        self, coro: Coroutine[Any, Any, T], *, background: bool = False, name: str | None = None
    ) -> asyncio.Task[T]:
        task = super().create_task(coro, background=background, name=name)
        if not background:
            task.add_done_callback(self._report)
        return task

    def _report(self, task: asyncio.Task[Any]) -> None:
        if not task.cancelled() and (error := task.exception()):
            self.on_failure(error)


class Connection:
    """Keeps trying, and catches up whenever it is the switch's primary controller again."""

    def __init__(
        self, name: str, address: str, device_id: int, program: Program, listener: Listener
    ) -> None:
        self.name = name
        self.in_control = False
        """Whether this is the primary controller, and the switch holds what it should."""
        self._may_write = self._was_in_control = False
        self.round_trip_s = 0.0
        self.updates_sent = 0
        self._address = address
        self._program = program
        self._listener = listener
        self._options = fy.SwitchOptions(
            p4info=program.p4info,
            p4blob=program.config,
            device_id=device_id,
            initial_election_id=ELECTION_ID,
            ready_handler=self._on_ready,
        )
        self._wanted: dict[Key, Entry] = {}
        self._held: dict[Key, Entry] = {}
        self._writing, self._sending = asyncio.Lock(), asyncio.Lock()
        self._session: fy.Switch | None = None
        self._ended = asyncio.Event()

    async def serve(self) -> None:
        """Hold a session for as long as the fabric runs."""
        while True:
            # finsy would wait for seconds after a failure, so each attempt gets a new session.
            while not is_listening(self._address):
                await asyncio.sleep(0.02)
            self._ended.clear()
            self._session = _Session(self.name, self._address, self._options)
            self._session.on_failure = self._on_failure_to_load
            self._session.ee.add_listener(fy.SwitchEvent.CHANNEL_DOWN, lambda _: self._ended.set())
            session = asyncio.create_task(self._session.run())
            await self._ended.wait()
            self.in_control = self._may_write = False
            session.cancel()
            await asyncio.gather(session, return_exceptions=True)

    def reconnect(self) -> None:
        """End the session and begin a new one."""
        self._ended.set()

    async def write(self, entries: Mapping[Key, Entry | None]) -> dict[Key, str]:
        """Send what differs. Returns the entries that the switch refused, with its reasons."""
        async with self._writing:
            for key, entry in entries.items():
                if entry is None:
                    self._wanted.pop(key, None)
                else:
                    self._wanted[key] = entry
            return await self._send_differences(entries) if self._may_write else {}

    async def read(self, entities: list[Any]) -> list[Any]:
        """Nothing is returned from a switch that is away."""
        session = self._session
        if session is None or not session.is_up:
            return []

        try:
            found: list[Any] = await self._timed(lambda: _read_all(session, entities))
        except fy.P4ClientError as error:
            if error.code in _LOST_CONTROL or error.is_pipeline_missing:
                return []
            raise ManypathError(f"switch {self.name} refused a read: {error}") from None
        return found

    async def send_packet(self, frame: bytes) -> None:
        """Put a packet in at the CPU port. It is lost if the switch is away."""
        if self._session is not None and self._may_write:
            # finsy's own packet needs a `packet_out` header, which a program may lack.
            message = p4r.StreamMessageRequest(packet=p4r.PacketOut(payload=frame))
            async with self._sending:  # A gRPC stream takes one message at a time.
                await self._session.write([message])

    def _on_failure_to_load(self, error: BaseException) -> None:
        """Once a switch has taken the program, a failure is one of the session, and passes."""
        lost = isinstance(error, fy.P4ClientError) and error.code in _LOST_CONTROL
        if not lost and not self._was_in_control:
            reason = error.message if isinstance(error, fy.P4ClientError) else str(error)
            refusal = ProgramRefusedError(
                f"the switch {self.name} refused {self._program.config.name}: {reason}"
            )
            refusal.switch = self.name
            self._listener.on_error(refusal)

    async def _on_ready(self, session: fy.Switch) -> None:
        self.in_control = self._may_write = False
        if not session.is_primary:
            self._listener.on_warning(
                f"another controller took over {self.name}, and the scheme's orders had to wait"
            )
            return
        try:
            async with asyncio.TaskGroup() as streams:
                for digest in session.p4info.digests:
                    streams.create_task(self._hear_digests(session, digest.alias))
                streams.create_task(self._hear_idle(session))
                streams.create_task(self._hear_packets(session))
                await self._catch_up(session)
        except* fy.P4ClientError as errors:
            # BMv2 says yes to a program that it could not load, and then fails every read.
            self._on_failure_to_load(errors.exceptions[0])
            self.reconnect()
        except* Exception as errors:
            self._listener.on_error(errors.exceptions[0])

    async def _catch_up(self, session: fy.Switch) -> None:
        """Read the switch and mend it in place, so that traffic through it goes on."""
        async with self._writing:
            # BMv2 fails a read of all tables if the P4Info has one that the program lacks.
            names = controlled_tables(self._program)
            tables = [fy.P4TableEntry(t.alias) for t in session.p4info.tables if t.name in names]
            kinds = [*tables, fy.P4MulticastGroupEntry()]
            self._held = {key_of(entry): entry for entry in await _read_all(session, kinds)}
            self._may_write = True
            refused = await self._send_differences([*(self._held | self._wanted)])
            self.in_control = self._may_write
            self._was_in_control = True
        for key, reason in refused.items():
            raise ManypathError(f"switch {self.name} refused an entry of {key[0]}: {reason}")

    async def _send_differences(self, keys: Iterable[Key]) -> dict[Key, str]:
        pending = []
        for key in keys:
            wanted, held = self._wanted.get(key), self._held.get(key)
            if wanted is None and held is not None:
                pending.append((key, p4r.Update.DELETE))
            elif wanted != held:
                pending.append((key, p4r.Update.INSERT if held is None else p4r.Update.MODIFY))
        # Removals go first, to make room.
        pending.sort(key=lambda item: item[1] != p4r.Update.DELETE)
        refused: dict[Key, str] = {}
        retried: set[Key] = set()
        while pending and self._may_write:
            batch, pending = pending[:_BATCH], pending[_BATCH:]
            failures = await self._send(batch)
            for index, (key, verb) in enumerate(batch):
                code, message = failures.get(index, (_Code.OK, ""))
                if verb == p4r.Update.DELETE and code in (_Code.OK, _Code.NOT_FOUND):
                    del self._held[key]
                elif code == _Code.OK:
                    self._held[key] = self._wanted[key]
                elif (verb, code) in _RETRY_AS and key not in retried:
                    retried.add(key)
                    pending.append((key, _RETRY_AS[verb, code]))
                else:
                    self._wanted.pop(key, None)
                    refused[key] = f"{code.name} {message}".strip()
        return refused

    async def _send(self, batch: list[tuple[Key, Any]]) -> dict[int, tuple[_Code, str]]:
        session = self._session
        assert session is not None
        updates = []
        for key, verb in batch:
            entry = _bare(self._held[key]) if verb == p4r.Update.DELETE else self._wanted[key]
            kind = p4r.Update.MODIFY if is_default(entry) else verb
            updates.append(p4r.Update(type=kind, entity=entry.encode(session.p4info)))
        self.updates_sent += len(updates)
        try:
            await self._timed(lambda: session.write(updates))
        except fy.P4ClientError as error:
            if error.code in _LOST_CONTROL:
                # What the switch holds is read afresh when control returns.
                self.in_control = self._may_write = False
                return {}
            if not error.details:
                raise ManypathError(f"switch {self.name} refused a write: {error}") from None
            return {at: (each.canonical_code, each.message) for at, each in error.details.items()}
        return {}

    async def _timed(self, request: Callable[[], Any]) -> Any:
        began = time.monotonic()
        try:
            async with asyncio.timeout(_ANSWER_WITHIN_S):
                answer = await request()
        except TimeoutError:
            raise ManypathError(f"switch {self.name} has stopped answering") from None
        self.round_trip_s = time.monotonic() - began
        return answer

    async def _hear_digests(self, session: fy.Switch, name: str) -> None:
        # Left unacknowledged, a digest silences its own repeats until the entry is in place.
        async for digest in session.read_digests(name, queue_size=_QUEUE):
            self._listener.on_digest(self.name, digest.data)

    async def _hear_idle(self, session: fy.Switch) -> None:
        async for notice in session.read_idle_timeouts(queue_size=_QUEUE):
            self._listener.on_idle(self.name, notice.table_entry)

    async def _hear_packets(self, session: fy.Switch) -> None:
        async for packet in session.read_packets(queue_size=_QUEUE):
            self._listener.on_packet(self.name, packet.payload)


async def _read_all(session: fy.Switch, entities: list[Any]) -> list[Any]:
    # finsy's overloads declare a coroutine, but it is a generator.
    return [found async for found in session.read(entities)]  # type: ignore[attr-defined]


def _bare(entry: Entry) -> Entry:
    """Only the key, which is all that a removal may rely on."""
    if isinstance(entry, fy.P4TableEntry):
        return fy.P4TableEntry(
            entry.table_id,
            match=entry.match,
            priority=entry.priority,
            is_default_action=entry.is_default_action,
        )
    return entry
