"""The frame that a trace follows: a host's own, one from a capture, or a scheme's probe."""

import ctypes
import itertools
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scapy.error import Scapy_Exception
from scapy.utils import RawPcapReader

from manypath.errors import InputError
from manypath.packetsim.native import LARGEST_FRAME_BYTES
from manypath.packetsim.simulation import Simulation
from manypath.schemes.interface import DEFAULT_TREE, Style
from manypath.schemes.pace import Pace
from manypath.schemes.pflbs.port_addresses import probe_route
from manypath.topology.paths import ShortestPaths

_ETHERNET, _DOUBLINGS = 1, 8


class Origin(NamedTuple):
    """A frame that a host sends, or that a switch gets at its CPU port."""

    node: str
    frame: bytes


def from_capture(path: Path, number: int) -> bytes:
    """Counted from 1, as Wireshark does. What the capture cut off becomes zeros."""
    try:
        with path.open("rb") as file:
            reader = RawPcapReader(file)  # type: ignore[arg-type]
            found = list(itertools.islice(reader, number - 1, number))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (Scapy_Exception, EOFError, ValueError):
        raise InputError(f"{path}: this is not a capture in the format pcap or pcapng") from None
    if not found:
        raise InputError(f"{path}: it has no packet {number}")
    [(frame, about)] = found
    if getattr(about, "linktype", None) != _ETHERNET != getattr(reader, "linktype", None):
        raise InputError(f"{path}: its packets are not Ethernet frames")
    return bytes(frame).ljust(min(about.wirelen, LARGEST_FRAME_BYTES + 1), b"\0")


def of_flow(simulation: Simulation, src: str, at_s: float, capture: Path) -> Origin | None:
    """Run flow 0 until data has arrived, and take its latest. If none does, take what it tried."""
    world = simulation.world
    simulation.run_until(at_s)
    world.capture(world.topology.uplink[src], capture)
    for time_s in _steps_s(simulation, at_s):
        simulation.run_until(time_s)
        if world.status.data_packets:
            break
    ctypes.CDLL(None).fflush(None)
    with capture.open("rb") as file:
        reader = RawPcapReader(file)  # type: ignore[arg-type]
        frames = [bytes(frame).ljust(about.wirelen, b"\0") for frame, about in reader]
    return Origin(src, max(reversed(frames), key=len)) if frames else None


def of_probe(simulation: Simulation, src: str, dst: str, at_s: float) -> Origin:
    """PFLBS's along a shortest path, TPM's on the flow's tree, or the next that the rack sends."""
    topology, network, style = (
        simulation.trial.topology,
        simulation.driver,
        simulation.trial.scheme.style,
    )
    racks, sent = (topology.rack_of[src], topology.rack_of[dst]), list[Origin]()
    if racks[0] == racks[1]:
        raise InputError(f"{src} and {dst} share a rack, so no probe goes between them")
    steps_s = _steps_s(simulation, at_s)
    simulation.run_until(steps_s[0])
    simulation.side.on_injection = lambda node, frame: sent.append(Origin(node, frame))
    if style is Style.PORT_ADDRESS:
        for route in ShortestPaths(topology, network.down_links).between(src, dst, 1):
            walk = np.array([probe_route(topology, route)])
            network.probe(walk, len(route) - 2, steps_s[-1], lambda _: None)
    elif style is Style.VLAN_TREE:
        pins = [each.pin for each in getattr(network, "running", {}).values() if each.pin]
        tree = pins[0].tree if pins else DEFAULT_TREE
        network.probe_tree(tree, *racks, steps_s[-1], lambda _: None)
    for time_s in steps_s:
        for origin in sent:
            if origin.node in (src, racks[0]):
                return origin
        simulation.run_until(time_s)
    raise InputError(f"{simulation.trial.scheme.spec} sends no probe from {src} or its rack")


def _steps_s(simulation: Simulation, at_s: float) -> list[float]:
    pace = Pace.of(ShortestPaths(simulation.trial.topology))
    return [at_s + (pace.round_trip_s + pace.frame_s) * 2**step for step in range(_DOUBLINGS)]
