"""Packet tests for a P4 program, on either live engine. See docs/change-p4.md."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self, SupportsBytes

from manypath.drivers.entries import Entry, Program
from manypath.drivers.p4build import current_program
from manypath.errors import InputError, ManypathError
from manypath.fabric import support
from manypath.fabric.by_hand.bench import Bench
from manypath.fabric.sandbox.process import Sandbox
from manypath.packetsim.simulation import Simulation
from manypath.resources import resource_dir
from manypath.schemes.registry import BUILT_IN, find_scheme, load_scheme
from manypath.text.spec import unknown
from manypath.topology.model import Topology
from manypath.trial import Trial
from manypath.workload.model import FlowSet

__all__ = ["LIVE_ENGINES", "PacketSwitch", "first_entries", "why_not"]

LIVE_ENGINES = support.LIVE_ENGINES[::-1]
"""The quicker one first."""


def why_not(engine: str) -> str:
    """Why an engine cannot run here, for `pytest.skip`. Empty if it can."""
    lacks = support.missing(engine)
    return f"{engine} needs {'; '.join(lacks)}" if lacks else ""


def first_entries(scheme: str, topology: Topology, switch: str) -> list[Entry]:
    """What a scheme's driver writes into one switch before traffic begins, for `write`."""
    if switch not in topology.switches:
        raise InputError(unknown("switch", switch, topology.switches))
    with Simulation(Trial(topology, FlowSet.of([], [], []), load_scheme(scheme))) as simulation:
        return simulation.side.tables[switch].entries()


class PacketSwitch:
    """One switch in a namespace of its own, with ports numbered from 0."""

    def __init__(self, program: str | Path, engine: str = "embedded", ports: int = 4) -> None:
        """`program` is a .p4 file, or the name of a built-in one."""
        if engine not in LIVE_ENGINES:
            raise InputError(f"the engine must be one of {', '.join(LIVE_ENGINES)}, not {engine}")
        if reason := why_not(engine):
            raise ManypathError(reason)
        source = Path(program)
        if source.suffix != ".p4":
            source = resource_dir("p4src") / f"{program}.p4"
            if not source.is_file() and program in BUILT_IN:
                source = find_scheme(str(program)).style.source
        if not source.is_file():
            raise InputError(f"{source}: no such program")
        compiled = Program(*current_program(source.resolve()))
        self._sandbox = Sandbox()
        try:
            self._sandbox.hold(Bench, compiled, engine, ports)
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def write(self, *entries: Entry) -> None:
        """Insert or change finsy table entries, multicast groups and digest entries."""
        self._sandbox.apply(Bench.write, list(entries), False)

    def remove(self, *entries: Entry) -> None:
        """Remove entries that `write` made."""
        self._sandbox.apply(Bench.write, list(entries), True)

    def read(self, *entities: Any) -> list[Any]:
        """Read finsy entities, such as `P4CounterEntry("received", index=0)`."""
        return self._sandbox.apply(Bench.read, list(entities))

    def send(
        self, port: int, packets: Iterable[SupportsBytes], expect: int | None = None
    ) -> list[tuple[int, bytes]]:
        """Send packets in at a port. Returns each (port, frame) that left before it fell quiet.

        With `expect`, a slow machine is given up to 5 s for that many. Extra ones still show.
        """
        return self._sandbox.apply(Bench.send, port, [bytes(each) for each in packets], expect)

    def digests(self) -> list[dict[str, int]]:
        """The digests since this was last called."""
        return self._sandbox.apply(Bench.digests)

    def close(self) -> None:
        """End the switch."""
        self._sandbox.close()
