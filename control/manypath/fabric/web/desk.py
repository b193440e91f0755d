"""What the page can read of a running fabric, and do to it."""

import re
import time
from typing import Any

import finsy as fy
import numpy as np

from manypath.arrays import Floats
from manypath.drivers.entries import Program
from manypath.drivers.p4build import current_program
from manypath.errors import InputError, ManypathError
from manypath.fabric.by_hand.faults import Faults
from manypath.fabric.testbed import Testbed
from manypath.fabric.web.narration import Narrating
from manypath.fabric.web.senders import LASTS_S, Senders
from manypath.picture.plan import Plan
from manypath.schemes.wire import TCP, FiveTuple, flow_ports
from manypath.text.fields import format_field
from manypath.text.spec import unknown
from manypath.text.units import format_rate
from manypath.trial import Trial
from manypath.workload.generate import Workload, make_flows
from manypath.workload.model import FlowSet

PATTERNS = ("stride", "bijection", "incast")
SLOW_SHARE = 0.25

_HEXADECIMAL = re.compile(r"([\w.]+)=(0x[0-9a-f]+)")
_MOST_FLOWS, _MOST_ROWS = 200, 300
_LEAST_SPAN_S, _MOST_SPAN_S = 0.4, 3.0


class Desk:
    """Its methods block, and are called one at a time."""

    def __init__(self, testbed: Testbed, faults: Faults, senders: Senders, engine: str) -> None:
        self._testbed, self._faults, self._senders = testbed, faults, senders
        self._topology, self._engine = testbed.layout.topology, engine
        network: Any = testbed.network
        self._story: Narrating = network
        self._plan, self._starts = Plan(self._topology), 0
        self._read_s, self._crossed = time.monotonic(), testbed.switches.link_bytes()
        self._rates_bps: Floats = np.zeros(len(self._crossed))

    def about(self) -> dict[str, Any]:
        """What never changes."""
        topology, stated = self._topology, self._topology.stated
        cables = enumerate(stated.cables)
        return {
            "title": f"{self._story.choice.spec} on {topology.name}",
            "engine": self._engine,
            "plan": self._plan.document(),
            "hosts": topology.hosts,
            "patterns": PATTERNS,
            "switches": stated.switches,
            "switchOfBox": [topology.nodes[box[0]] for box in self._plan.boxes],
            "cables": [
                {"name": f"{cable.a}-{cable.b}", "line": int(self._plan.half_of[2 * number]) // 2}
                for number, cable in cables
            ],
        }

    def state(self) -> dict[str, Any]:
        """The links, the flows and the decisions, as they are now."""
        testbed, plan, topology = self._testbed, self._plan, self._topology
        self._measure()
        shares = self._faults.rate_shares
        loads = np.minimum(self._rates_bps / (topology.rates_bps * shares), 1)
        queues = np.minimum(testbed.switches.queued_bytes() / testbed.layout.link_buffers, 1)
        return {
            "loads": plan.highest(loads).round(2).tolist(),
            "queues": plan.highest(queues).round(2).tolist(),
            "down": plan.lines_of(list(testbed.down_cables)),
            "slow": plan.lines_of(np.flatnonzero((shares < 1) | (topology.loss > 0))),
            "delivered": format_rate(self._rates_bps[topology.host_uplinks ^ 1].sum()),
            "isSending": self._senders.trial is not None,
            "problems": self._problems(),
            **testbed.network.ask(self._from_scheme),
        }

    def tables(self, switch: str) -> dict[str, Any]:
        """Its entries, as the switch itself gives them."""
        if switch not in self._topology.switches:
            raise InputError(unknown("switch", switch, self._topology.switches))
        schema = fy.P4Schema(Program(*current_program(self._story.choice.style.source)).p4info)
        wanted = [fy.P4TableEntry(table.alias) for table in schema.tables]
        entries = self._testbed.network.controller.read({switch: wanted})[switch]
        rows: dict[str, list[list[str]]] = {table.alias: [] for table in schema.tables}
        for entry in entries:
            cells = entry.match_str(schema), entry.action_str(schema)
            rows[entry.table_id].append([_HEXADECIMAL.sub(_readable, cell) for cell in cells])
        return {
            "tables": [
                {"name": name, "count": len(own), "rows": sorted(own, key=_by_number)[:_MOST_ROWS]}
                for name, own in rows.items()
            ]
        }

    def send(self, pattern: str | None, src: str | None, dst: str | None) -> None:
        """Start a pattern, or one flow, in place of the traffic so far. With neither, stop it."""
        topology, self._starts = self._topology, self._starts + 1
        if pattern in PATTERNS:
            flows = make_flows(topology, Workload(pattern=pattern), LASTS_S, self._starts)
        elif src in topology.host_index and dst in topology.host_index and src != dst:
            flows = FlowSet.of(0.0, topology.host_index[src or ""], topology.host_index[dst or ""])
        elif pattern or src or dst:
            raise InputError(f"name two different hosts, or one of {', '.join(PATTERNS)}")
        else:
            return self._senders.stop()
        return self._senders.start(Trial(topology, flows, self._story.choice, duration_s=LASTS_S))

    def change_cable(self, number: int, change: str) -> None:
        """`fail`, `slow` or `restore`."""
        cables = self._topology.stated.cables
        if not 0 <= number < len(cables) or change not in ("fail", "slow", "restore"):
            raise InputError("name a cable's number, and fail, slow or restore")
        done = {"fail": "failed", "slow": "slowed", "restore": "restored"}
        text = f"you have {done[change]} {cables[number].a}-{cables[number].b}"
        self._story.post(self._story.tell, text)
        if change != "fail":
            self._faults.slow(2 * number, SLOW_SHARE if change == "slow" else 1.0)
        self._faults.set_cables([2 * number], up=change != "fail")

    def _measure(self) -> None:
        """Over the time since the last reading, unless the page has been away."""
        if time.monotonic() - self._read_s > _MOST_SPAN_S:
            self._read_s, self._crossed = time.monotonic(), self._testbed.switches.link_bytes()
            time.sleep(_LEAST_SPAN_S)
        if (span_s := time.monotonic() - self._read_s) >= _LEAST_SPAN_S:
            crossed = self._testbed.switches.link_bytes()
            self._rates_bps = 8 * np.maximum(crossed - self._crossed, 0) / span_s
            self._read_s, self._crossed = self._read_s + span_s, crossed

    def _problems(self) -> list[str]:
        try:
            self._testbed.check()
        except ManypathError as error:
            return [str(error), *self._story.warnings]
        return list(self._story.warnings)

    def _from_scheme(self) -> dict[str, Any]:
        """On the scheme's thread."""
        story, keys = self._story, self._flow_keys()
        return {
            "flowCount": len(keys),
            "flows": [self._flow(key) for key in keys[:_MOST_FLOWS]],
            "decisions": [[f"{time_s:.1f} s", text] for time_s, text in reversed(story.decisions)],
            "standing": story.standing(),
        }

    def _flow_keys(self) -> list[FiveTuple]:
        """The page's own, and any others that the scheme follows."""
        hosts, ip, keys = self._topology.hosts, self._testbed.layout.ip, []
        if trial := self._senders.trial:
            for row, (src, dst) in enumerate(zip(trial.flows.src, trial.flows.dst, strict=True)):
                keys.append(FiveTuple(ip[hosts[src]], ip[hosts[dst]], TCP, *flow_ports(row)))
        followed = (tracked.key for tracked in getattr(self._story, "running", {}).values())
        return list(dict.fromkeys([*keys, *followed]))

    def _flow(self, key: FiveTuple) -> dict[str, Any]:
        story = self._story
        name = f"{story.host_at[key.src_ip]} → {story.host_at[key.dst_ip]}"
        tracked = getattr(story, "tracked", {}).get(key)
        told = {"name": name, "remark": story.scheme.remark_on(tracked.flow) if tracked else ""}
        if not story.knows_paths or story.choice.needs.subflows > 1:
            return {**told, "path": "several, or chosen in the switches", "lines": []}
        route = story.route_taken(key, story.now()) or ()
        way = " ".join(self._topology.stated_nodes_on(route)[1:-1]) if route else "none"
        return {**told, "path": way, "lines": self._plan.lines_of(list(route))}


def _readable(found: re.Match[str]) -> str:
    return f"{found[1]}={format_field(found[1], int(found[2], 16))}"


def _by_number(row: list[str]) -> str:
    """So that port 2 comes before port 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(10), row[0])
