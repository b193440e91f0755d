"""One trial on a live fabric, from inside its sandbox."""

import math
import multiprocessing
import time
from collections import defaultdict
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.errors import ManypathError
from manypath.fabric.by_hand import probe_service
from manypath.fabric.cpu import CpuWatch, share_awake
from manypath.fabric.layout import Layout
from manypath.fabric.measuring.flow_gauge import PERIOD_S, Stretch, next_period_s
from manypath.fabric.measuring.slow_flows import SlowFlows
from manypath.fabric.measuring.traffic import LATE_S, Finished, Totals, Traffic, Watched
from manypath.fabric.sandbox.process import tell_parent
from manypath.fabric.testbed import Testbed
from manypath.schemes.wire import TCP, FiveTuple, flow_ports
from manypath.stranding import Stranding
from manypath.topology.model import Route
from manypath.trial import Outcome, Trial, outages

_CHECK_EVERY_S = PERIOD_S
_LEAD_S = 0.02
_TOLERATED_LATE_SHARE = 0.05
_OUT_OF_FILES = (
    "flows failed or had to wait for want of open files, of which each takes two: "
    "raise the hard limit (`ulimit -Hn`)"
)


def measure(trial: Trial, layout: Layout, engine: str, socket_path: Path) -> Outcome:
    """Build a fabric and play the trial on it."""
    measurement = Measurement(trial, Testbed(layout, engine))
    probe_service.serve(socket_path, measurement.network)
    return measurement.play()


class Measurement:
    """Starts the traffic, makes the failures happen, and takes the samples."""

    def __init__(self, trial: Trial, testbed: Testbed) -> None:
        self.trial, self.testbed = trial, testbed
        self._introduce_hosts()
        self._degradations = list(trial.health.changes())
        testbed.degrade(self._degradations.pop(0)[1])
        self._openers = trial.flows.openers()
        self._pipe, theirs = multiprocessing.Pipe()
        # Forked before this process has threads of its own.
        multiprocessing.get_context("fork").Process(
            target=Traffic(testbed.hosts, trial, theirs).serve,
            name="the traffic generator",
            daemon=True,
        ).start()
        theirs.close()
        self._outages = outages(trial.failures)
        self.network = testbed.start(
            trial.scheme, trial.seed, trial.duration_s, self._outages[0].cables
        )
        for time_s, known_bps in trial.health.known_rates():
            self.network.post(self._renegotiate, time_s, known_bps)
        self._stranding = Stranding(trial)
        self._is_finished = np.zeros(len(trial.flows), dtype=np.bool_)
        self._routes: Ints = np.full((len(trial.flows), 6), -1, dtype=np.int32)
        self._times: list[float] = [0.0]
        self._samples: list[Floats] = [testbed.switches.link_bytes()]
        self._error: str | None = None
        self._stopped_s = math.inf
        multipath = trial.scheme.needs.subflows > 1 or not self.network.knows_paths
        self._slow_flows = SlowFlows(trial.topology, multipath=multipath, health=trial.health)
        self._slow_flows.note_links(0, self._samples[0])

    def play(self) -> Outcome:
        """Run to the end, or to the first error."""
        children = {p.name: share_awake(p.pid) for p in multiprocessing.active_children() if p.pid}
        self._cpu = CpuWatch({"a switch": self.testbed.switches.strain, **children})
        self._origin = time.monotonic() + _LEAD_S
        self.network.start_clock(self._origin)
        self._pipe.send(self._origin)
        step_s = self.trial.duration_s / self.trial.samples
        self._step_s = min(step_s, _CHECK_EVERY_S) if self.trial.until_done else step_s
        self._next_check_s, self._opens_s = _CHECK_EVERY_S, self.trial.opens_s
        while True:
            wait_s = _CHECK_EVERY_S
            try:
                wait_s = wait_s if self._stopped_s < math.inf else self._do_what_is_due()
            except ManypathError as error:
                self._error = str(error)
                self._stop()
            try:
                message = self._pipe.recv() if self._pipe.poll(max(wait_s, 0)) else None
            except (EOFError, ConnectionError):
                raise ManypathError("the traffic generator ended unexpectedly") from None
            if isinstance(message, Finished):
                self._is_finished[[row for row, _ in message.flows]] = True
                self.network.loop.call_soon_threadsafe(self._note_routes, message.flows)
            elif isinstance(message, Watched):
                self.network.loop.call_soon_threadsafe(self._note_stretches, message.stretches)
            elif isinstance(message, Totals):
                return self._conclude(message)

    def _stop(self) -> None:
        self._stopped_s = self._now()
        self._pipe.send("stop")

    def _renegotiate(self, time_s: float, known_bps: Floats) -> None:
        """On the scheme's thread."""
        if time_s:
            self.network.call_later(time_s, partial(self.network.report_rates, known_bps))
        else:
            self.network.report_rates(known_bps)

    def _now(self) -> float:
        return time.monotonic() - self._origin

    def _do_what_is_due(self) -> float:
        """Return the time until something is due again."""
        duration_s = self.trial.duration_s
        while self._outages and self._outages[0].time_s <= self._now():
            _, cables, switches = self._outages.pop(0)
            self.testbed.fail(cables, switches)
        while self._degradations and self._degradations[0][0] <= self._now():
            self.testbed.degrade(self._degradations.pop(0)[1])
        due = [self._next_check_s, *(outage.time_s for outage in self._outages[:1])]
        due += [time_s for time_s, _ in self._degradations[:1]]
        if self._times[-1] < duration_s:
            next_sample_s = min(
                (int(self._times[-1] / self._step_s) + 1) * self._step_s, duration_s
            )
            if self._times[-1] < self._opens_s:
                next_sample_s = min(next_sample_s, self._opens_s)
            due.append(next_sample_s)
            if self._now() >= next_sample_s:
                self._sample(duration_s)
        if self._now() >= self._next_check_s:
            self._next_check_s = next_period_s(self._now())
            self.testbed.check()
            self._show_links_to_slow_flows()
            self._cpu.sample()
            tell_parent(self.trial.progress_s(self._now(), int(self._is_finished.sum())))
            if self._stranding.is_over(self._now(), lambda: self._is_finished):
                self._stop()
        return min(due) - self._now()

    def _show_links_to_slow_flows(self) -> None:
        crossed = self.testbed.switches.link_bytes()
        self._slow_flows.note_links(self._now(), crossed)

    def _sample(self, end_s: float) -> None:
        """Note the links' counters, scaled back to `end_s` if traffic went on past it."""
        crossed, now_s = self.testbed.switches.link_bytes(), self._now()
        if now_s > end_s:
            share = (end_s - self._times[-1]) / (now_s - self._times[-1])
            crossed = self._samples[-1] + share * (crossed - self._samples[-1])
        self._samples.append(crossed)
        self._times.append(min(now_s, end_s))

    def _last_sample(self, end_s: float, *, still_running: bool) -> None:
        try:
            if still_running:
                self._sample(end_s)
            else:
                self._samples.append(self.testbed.switches.link_bytes())
                self._times.append(end_s)
        except ManypathError:  # The switches are gone, and their last counts must do.
            self._samples.append(self._samples[-1])
            self._times.append(end_s)

    def _conclude(self, totals: Totals) -> Outcome:
        trial, network = self.trial, self.network
        started = ~np.isnan(totals.start_s)
        unfinished = np.flatnonzero(started & np.isnan(totals.finish_s))
        measured_s = min(self._stopped_s, trial.duration_s)
        if trial.until_done and started.any() and not len(unfinished) and not self._error:
            measured_s = min(measured_s, float(np.nanmax(totals.finish_s)))
        while len(self._times) > 1 and self._times[-1] > measured_s:
            del self._times[-1], self._samples[-1]
        if self._times[-1] < measured_s:
            self._last_sample(measured_s, still_running=len(unfinished) > 0)
        network.stop()
        now = self._now()
        network.ask(lambda: self._note_routes([(row, now) for row in unfinished.tolist()]))
        with suppress(ManypathError):  # The switches may be gone.
            self._show_links_to_slow_flows()
        self.testbed.finish()
        writes = sum(c.updates_sent for c in network.controller.connections.values())
        return Outcome(
            start_s=totals.start_s,
            finish_s=totals.finish_s,
            delivered_bytes=totals.delivered_bytes,
            routes=self._routes,
            measured_s=measured_s,
            measured_bytes=totals.measured_bytes,
            sample_times_s=np.array(self._times),
            link_bytes=np.array(self._samples) - self._samples[0],
            series=dict(network.series),
            counters=dict(network.counters) | {"entries_written": writes},
            notes=network.notes,
            warnings=self._warnings(totals, int(started.sum())),
            error=self._error or (str(network.error) if network.error else None),
            bytes_at_open=totals.bytes_at_open,
            bytes_at_close=totals.bytes_at_close,
            reach=network.reach,
            stranded_s=self._stranding.since_s,
            task_end_s=totals.task_end_s,
        )

    def _warnings(self, totals: Totals, started: int) -> list[str]:
        strain = self._cpu.warnings() or self._slow_flows.warnings()
        has_sizes = (self.trial.flows.size_bytes >= 0).any()
        if not strain and has_sizes and totals.late_starts > _TOLERATED_LATE_SHARE * started:
            strain = [
                f"CPU-bound: {totals.late_starts} of {started} flows began more than "
                f"{LATE_S * 1e3:.0f} ms late, and their completion times include that"
            ]
        broken = [f"{totals.broken} connections failed, and count as unfinished"]
        return [
            *strain,
            *(broken if totals.broken else []),
            *([_OUT_OF_FILES] if totals.out_of_files else []),
            *self.testbed.switches.warnings,
            *self.network.warnings,
        ]

    def _note_routes(self, flows: list[tuple[int, float]]) -> None:
        """On the scheme's thread, while the driver still remembers these flows."""
        for row, time_s in flows if self.network.knows_paths else ():
            self._store(row, self.network.route_taken(self._key(row), time_s) or ())

    def _note_stretches(self, stretches: list[Stretch]) -> None:
        """Likewise."""
        for stretch in stretches:
            key = self._key(stretch.row)
            acks = FiveTuple(key.dst_ip, key.src_ip, TCP, key.dst_port, key.src_port)
            there, back = (self.network.route_taken(k, stretch.last.time_s) for k in (key, acks))
            if there and back:
                metered = self.network.was_metered(key)
                self._slow_flows.note_stretch(stretch, there, back, metered=metered)

    def _key(self, row: int) -> FiveTuple:
        hosts, ip = self.trial.topology.hosts, self.testbed.layout.ip
        src, dst = hosts[self.trial.flows.src[row]], hosts[self.trial.flows.dst[row]]
        return FiveTuple(ip[src], ip[dst], TCP, *flow_ports(int(self._openers[row])))

    def _store(self, row: int, route: Route) -> None:
        if (longer := len(route) - self._routes.shape[1]) > 0:
            self._routes = np.pad(self._routes, [(0, 0), (0, longer)], constant_values=-1)
        self._routes[row, : len(route)] = route

    def _introduce_hosts(self) -> None:
        hosts, flows = self.trial.topology.hosts, self.trial.flows
        peers = defaultdict(set)
        for src, dst in np.unique(np.column_stack([flows.src, flows.dst]), axis=0).tolist():
            peers[hosts[src]].add(hosts[dst])
            peers[hosts[dst]].add(hosts[src])
        for host, others in peers.items():
            self.testbed.hosts.introduce(host, others)
