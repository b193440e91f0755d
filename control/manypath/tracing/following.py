"""`manypath.trace`: the packet engine sets the switches up, and a traced program walks them."""

import tempfile
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, SupportsBytes

from manypath.drivers.addressing import CPU_PORT
from manypath.drivers.entries import Program
from manypath.drivers.p4build import current_program
from manypath.errors import InputError, ManypathError
from manypath.experiment.planning.conditions import trial_without_flows
from manypath.experiment.planning.engines import settle
from manypath.experiment.settings.experiments import load_experiment
from manypath.packetsim.native import LARGEST_FRAME_BYTES
from manypath.packetsim.simulation import Simulation
from manypath.schemes.registry import load_scheme
from manypath.schemes.wire import mac_address
from manypath.switch.errors import SwitchError
from manypath.switch.tracing import Drop, Tracer
from manypath.text.spec import unknown
from manypath.topology.model import Link
from manypath.tracing import origins
from manypath.tracing.journey import CONTROLLER, Departure, Hop, Journey
from manypath.tracing.origins import Origin
from manypath.trial import Trial, outages
from manypath.workload.model import FlowSet

_MOST_HOPS = 300
_LONG_ENOUGH_S = 1e5


def trace(
    src: str,
    dst: str,
    scheme: str = "ecmp",
    *,
    packet: SupportsBytes | bytes | None = None,
    probe: bool = False,
    at_s: float | None = None,
    fail: Sequence[str] = (),
    **settings: Any,
) -> Journey:
    """Follow one packet from host `src` to `dst`, with the entries that the scheme has installed.

    It is one of a flow that starts at `at_s`, unless it is `packet`, such as scapy's, or the
    scheme's `probe`. `at_s` defaults to the last failure's start. `settings` are those of `run`.
    """
    if packet is not None and probe:
        raise InputError("trace a packet or a probe, and not both")
    frame = None if packet is None else bytes(packet)
    if frame is not None and not 0 < len(frame) <= LARGEST_FRAME_BYTES:
        raise InputError(f"a frame has 1 to {LARGEST_FRAME_BYTES:,} bytes, not {len(frame):,}")
    failures = [
        each if "@" in each else f"{each}@0" for each in ([fail] if isinstance(fail, str) else fail)
    ]
    trial = _trial(src, dst, at_s, settings | {"scheme": scheme, "fail": failures})
    at_s = float(trial.flows.start_s[0])
    with tempfile.TemporaryDirectory() as folder, Simulation(trial) as simulation:
        if probe:
            origin: Origin | None = origins.of_probe(simulation, src, dst, at_s)
        else:
            origin = origins.of_flow(simulation, src, at_s, Path(folder, "sent.pcap"))
        if simulation.driver.error:
            raise simulation.driver.error
        try:
            return _Walk(simulation, src, dst).follow(
                origin if frame is None else Origin(src, frame)
            )
        except SwitchError as error:
            raise ManypathError(str(error)) from None


def _trial(src: str, dst: str, at_s: float | None, settings: dict[str, Any]) -> Trial:
    experiment = load_experiment(None, **settings | {"engine": "packet"})
    case, *others = experiment.cases
    if others or len(case.schemes) > 1:
        raise InputError("a trace takes one scheme, and one value of each setting")
    scheme = load_scheme(*case.schemes.values())
    trial = trial_without_flows(settle(case.settings)[0], scheme, experiment.overall.seed)
    topology = trial.topology
    for host in (src, dst):
        if host not in topology.host_index:
            raise InputError(unknown("host", host, topology.hosts))
    if src == dst:
        raise InputError(f"a packet from {src} to itself meets no switch")
    if at_s is None:
        at_s = max((failure.start_s for failure in trial.failures), default=0.0)
    flows = FlowSet.of(at_s, topology.host_index[src], topology.host_index[dst])
    return replace(trial, flows=flows, duration_s=at_s + _LONG_ENOUGH_S)


class _Walk:
    """Time stands still, and the frame goes from each switch to the next."""

    def __init__(self, simulation: Simulation, src: str, dst: str) -> None:
        trial, now_s = simulation.trial, simulation.side.now()
        self._simulation, self._topology = simulation, trial.topology
        source = trial.scheme.style.source
        self._tracer = Tracer(Program(*current_program(source)).config.read_bytes(), source.parent)
        self._down = [each for each in outages(trial.failures) if each.time_s <= now_s][-1].cables
        self._journey = Journey(trial.scheme.spec, src, dst, now_s, [], [], "")
        self._due: deque[tuple[str, str, int, bytes]] = deque()

    def follow(self, origin: Origin | None) -> Journey:
        journey, src = self._journey, self._journey.src
        if origin and origin.node != src:
            self._due.append((origin.node, CONTROLLER, CPU_PORT, origin.frame))
        elif self._topology.uplink[src].id & ~1 in self._down:
            return replace(journey, outcome=f"It never left {src}, whose link is down.")
        elif origin:
            self._cross(self._topology.uplink[src], origin.frame)
        else:
            return replace(
                journey, outcome=f"It never left {src}, which knows no way to {journey.dst}."
            )
        while self._due and len(journey.hops) < _MOST_HOPS:
            journey.hops.append(self._hop(*self._due.popleft()))
        return replace(journey, outcome=self._outcome())

    def _hop(self, switch: str, came_from: str, port: int, frame: bytes) -> Hop:
        if (pipeline := self._simulation.side.tables[switch].pipeline) is None:
            return Hop(switch, came_from, port, frame, [], [], Drop("the switch is dead"))
        passage = self._tracer.run(pipeline, port, frame)
        hop = Hop(switch, came_from, port, frame, passage.steps, [], passage.drop)
        links, loss = {link.src_port: link for link in self._topology.links_from[switch]}, None
        for out_port, sent in passage.sent:
            link, to = links.get(out_port), None
            if out_port == CPU_PORT:
                self._journey.arrivals.append((to := CONTROLLER, sent))
            elif link is None:
                loss = Drop(f"port {out_port} has no link")
            elif link.id & ~1 in self._down:
                loss = Drop(f"the link from port {out_port} to {link.dst} is down")
            else:
                to = self._cross(link, sent)
            hop.departures.append(Departure(out_port, to, sent))
        if loss and not any(each.to for each in hop.departures):
            hop.drop = loss
        return hop

    def _cross(self, link: Link, frame: bytes) -> str:
        if link.dst in self._topology.host_index:
            self._journey.arrivals.append((link.dst, frame))
        else:
            self._due.append((link.dst, link.src, link.dst_port, frame))
        return link.dst

    def _outcome(self) -> str:
        journey = self._journey
        if self._due:
            return f"It was still on its way after {_MOST_HOPS} switches: it loops, or floods."
        if not journey.arrivals:
            switch, drop = [(hop.switch, hop.drop) for hop in journey.hops if hop.drop][-1]
            return f"It was dropped at {switch}: {drop.reason}."
        nodes = ", ".join(dict.fromkeys(node for node, _ in journey.arrivals))
        way = f" by {' '.join(journey.path)}" * all(len(h.departures) < 2 for h in journey.hops)
        own = mac_address(self._simulation.side.layout.ip[journey.dst]).to_bytes(6)
        frame = journey.delivered
        if frame and frame[:6] != own and not frame[0] & 1:
            way += f", but it is for {frame[:6].hex(':')}, and the host takes only {own.hex(':')}"
        return f"It reached {nodes}{way}."
