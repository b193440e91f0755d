"""What happened to a traced packet, as data and as text."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from manypath.switch.tracing import Change, Drop, Step
from manypath.text.fields import format_field

FORMAT = 1
CONTROLLER = "the controller"


class Departure(NamedTuple):
    """A frame that left a switch."""

    port: int
    to: str | None
    """A node, or CONTROLLER. None where the frame got nowhere."""
    frame: bytes


@dataclass
class Hop:
    """The packet in one switch."""

    switch: str
    came_from: str
    in_port: int
    frame: bytes
    steps: list[Step]
    departures: list[Departure]
    """More than one for a multicast or a clone."""
    drop: Drop | None

    @property
    def out_port(self) -> int | None:
        """That of the first departure."""
        return self.departures[0].port if self.departures else None


@dataclass
class Journey:
    """A packet's hops in their order. Its copies, if it has any, follow level by level."""

    scheme: str
    src: str
    dst: str
    time_s: float
    hops: list[Hop]
    arrivals: list[tuple[str, bytes]]
    """Each host that a frame reached, or CONTROLLER, with that frame."""
    outcome: str
    """In a sentence."""

    @property
    def path(self) -> list[str]:
        """The switches."""
        return [hop.switch for hop in self.hops]

    @property
    def delivered(self) -> bytes | None:
        """The frame that reached `dst`."""
        return next((frame for host, frame in self.arrivals if host == self.dst), None)

    def document(self) -> dict[str, Any]:
        """What `--json` prints. Frames are in hexadecimal."""
        about = {key: getattr(self, key) for key in ("scheme", "src", "dst", "time_s", "path")}
        return {
            "format": FORMAT,
            **about,
            "delivered": self.delivered is not None,
            "outcome": self.outcome,
            "hops": [_hop_document(hop) for hop in self.hops],
            "arrivals": [{"at": node, "bytes": frame.hex()} for node, frame in self.arrivals],
        }

    def text(self, every_step: bool = False) -> str:
        """Without `every_step`, only the tables and what changed a header, a port or a register."""
        lines = []
        for hop in self.hops:
            outs = ", ".join(f"out at port {d.port} to {d.to or 'nowhere'}" for d in hop.departures)
            lines.append(
                f"{hop.switch}: in at port {hop.in_port} from {hop.came_from}, {outs or 'dropped'}"
            )
            lines += [line for step in hop.steps for line in _step_lines(step, every_step)]
            if drop := hop.drop:
                lines.append(f"  dropped: {drop.reason}{_where(drop.file, drop.line)}")
            lines.append("")
        return "\n".join([*lines, self.outcome])

    def __str__(self) -> str:
        return self.text()


def _hop_document(hop: Hop) -> dict[str, Any]:
    def written(step: Step) -> dict[str, Any]:
        values = asdict(step) | {"changes": [change._asdict() for change in step.changes]}
        return {key: value for key, value in values.items() if value not in (None, [], {})}

    return {
        "switch": hop.switch,
        "from": hop.came_from,
        "in_port": hop.in_port,
        "out_port": hop.out_port,
        "bytes": hop.frame.hex(),
        "steps": [written(step) for step in hop.steps],
        "departures": [
            {"port": p, "to": to, "bytes": frame.hex()} for p, to, frame in hop.departures
        ],
        "drop": hop.drop and hop.drop._asdict(),
    }


def _step_lines(step: Step, every_step: bool) -> list[str]:
    changes = [c for c in step.changes if every_step or not c.name.startswith("meta.")]
    if step.kind == "parser":
        error = f", and stopped with {step.error}" if step.error else ""
        text = f"parser found {', '.join(step.headers) or 'no header'}{error}"
    elif step.kind == "table":
        key = f" [{_listed(step.key)}]" if step.key else ""
        member = " (member {} of {})".format(*step.member) if step.member else ""
        action = f"{_short(step.action)}({_listed(step.arguments)})" if step.action else "no action"
        found = ("hit, " if step.hit else "miss, ") if step.key else ""
        text = f"table {_short(step.name)}{key}: {found}{action}{member}"
    elif step.kind == "digest":
        text = f"digest {step.name} to the controller"
    elif step.kind == "condition" and every_step:
        text = f"if ({step.name}): {str(step.hit).lower()}"
    elif step.kind == "statements" and (changes or every_step):
        text = step.name
    else:
        return []
    stage = "egress: " * (step.stage == "egress")
    return [f"  {stage}{text}{_where(step.file, step.line)}", *map(_change_line, changes)]


def _change_line(change: Change) -> str:
    name, before, after = change
    if name.endswith(".valid"):
        return f"      {name.removesuffix('.valid')} {'added' if after else 'removed'}"
    shown = name.removeprefix("standard_metadata.")
    return f"      {shown}: {format_field(name, before)} -> {format_field(name, after)}"


def _listed(values: dict[str, int]) -> str:
    return ", ".join(f"{name}={format_field(name, value)}" for name, value in values.items())


def _short(name: str) -> str:
    return name.rpartition(".")[2]


def _where(file: str | None, line: int | None) -> str:
    return f"  ({file}:{line})" if file else ""
