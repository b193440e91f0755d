"""A switch with no network and no server, for tests: a frame goes in, frames come out."""

from pathlib import Path

from finsy.proto import p4i, p4r
from google.protobuf import text_format

from manypath.switch.errors import ProgramError
from manypath.switch.native import FRAME_MESSAGE, PORT_COUNT, NativeSwitch, load_program
from manypath.switch.p4runtime.pipeline import Pipeline
from manypath.switch.p4runtime.schema import Schema


class OfflineSwitch:
    """`program` is BMv2 JSON, and `p4info` a P4Info or a file of one in text format."""

    def __init__(
        self,
        program: Path | bytes,
        p4info: Path | p4i.P4Info,
        *,
        cpu_port: int = 0,
        priority_queues: int = 1,
    ) -> None:
        loaded = load_program(program.read_bytes() if isinstance(program, Path) else program)
        self.p4info = read_p4info(p4info) if isinstance(p4info, Path) else p4info
        self.messages: list[p4r.StreamMessageResponse] = []
        """The packet-ins and digests that a controller would have been sent."""
        self._switch = NativeSwitch(cpu_port, priority_queues=priority_queues)
        self._pipeline = Pipeline(self._switch, Schema(loaded, self.p4info))
        self._switch.install(self._pipeline.native)

    def write(self, *updates: p4r.Update) -> None:
        """Raises RequestError, whose `code` is a grpc.StatusCode, at the first that fails."""
        for update in updates:
            self._pipeline.write(update)

    def read(self, query: p4r.Entity) -> list[p4r.Entity]:
        return list(p4r.ReadResponse.FromString(b"".join(self._pipeline.read(query))).entities)

    def set_port(self, port: int, *, up: bool) -> None:
        """What `watch_port` sees; every port starts up."""
        self._switch.set_port(range(PORT_COUNT)[port], up)

    def inject(
        self, port: int, frame: bytes, time_s: float | None = None
    ) -> list[tuple[int, bytes]]:
        """The ports and frames that come out, the CPU port's included, at `time_s` since start."""
        self._switch.process(port, frame, -1 if time_s is None else round(time_s * 1e9))
        outbox = list(self._switch.collect())
        cpu_port = self._switch.cpu_port or None
        self.messages += self._pipeline.notifications(
            item for item in outbox if item[0] != FRAME_MESSAGE or item[1] == cpu_port
        )
        return [(source, data) for kind, source, data in outbox if kind == FRAME_MESSAGE]

    def acknowledge(self, digest: p4r.DigestList) -> None:
        self._pipeline.digests[digest.digest_id].acknowledge(digest.list_id)

    def packet_out(self, packet: p4r.PacketOut) -> list[tuple[int, bytes]]:
        return self.inject(self._switch.cpu_port, self._pipeline.packet_out.to_frame(packet))


def read_p4info(path: Path) -> p4i.P4Info:
    return parse_p4info(path.read_text(), path)


def parse_p4info(text: str, path: Path) -> p4i.P4Info:
    """`path` names the file in messages."""
    p4info = p4i.P4Info()
    try:
        text_format.Parse(text, p4info, allow_unknown_field=True)
    except text_format.ParseError as error:
        raise ProgramError(f"{path}: {error}") from error
    return p4info
