"""Run a trial on the flow-level engine."""

import heapq

import numpy as np

from manypath.errors import InputError
from manypath.sim import events
from manypath.sim.fluid import Fluid
from manypath.sim.network import SimNetwork
from manypath.stranding import Stranding
from manypath.trial import Outcome, Progress, Trial, outages

_STEPS_PER_REPORT = 5000


def run(trial: Trial, progress: Progress | None = None) -> Outcome:
    """Simulate a trial. The same trial always gives the same outcome."""
    _check(trial)
    simulation = _Simulation(trial, progress or (lambda _: None))
    fluid, network = simulation.fluid, simulation.network

    times_s, link_bytes = [0.0], [fluid.link_bytes()]
    opens_s, at_open = trial.opens_s, fluid.delivered_bytes()
    stranding, flows = Stranding(trial, loses_packets=False), fluid.state.flows
    for moment_s in trial.sample_times_s.tolist():
        done = simulation.run_until(moment_s)
        if moment_s == opens_s or (done and moment_s < opens_s):
            at_open = fluid.delivered_bytes()
        if done:
            ends_s = np.r_[flows["finish_s"], fluid.state.tasks["end_s"]]
            last_s = float(np.nanmax(ends_s, initial=0.0))
            moment_s = min(last_s, trial.duration_s) or trial.duration_s
        if moment_s > times_s[-1]:
            times_s.append(moment_s)
            link_bytes.append(fluid.link_bytes())
        if done or stranding.is_over(moment_s, lambda: ~np.isnan(flows["finish_s"])):
            break
    at_close = fluid.delivered_bytes()

    if trial.drain_s and stranding.since_s is None:
        simulation.drain(trial.duration_s + trial.drain_s)
    fluid.stop(fluid.running_slots())

    flows, routes = fluid.state.flows, fluid.state.last_routes
    return Outcome(
        start_s=np.where(flows["started"], flows["start_s"], np.nan),
        finish_s=flows["finish_s"].copy(),
        delivered_bytes=flows["delivered_bytes"].copy(),
        routes=np.ascontiguousarray(routes[:, : max(2, (routes >= 0).any(axis=0).sum())]),
        measured_s=times_s[-1],
        measured_bytes=float(at_close.sum()),
        sample_times_s=np.array(times_s),
        link_bytes=np.array(link_bytes),
        series=dict(network.series),
        counters=dict(network.counters),
        notes=network.notes,
        bytes_at_open=at_open,
        bytes_at_close=at_close,
        reach=network.reach,
        stranded_s=stranding.since_s,
        task_end_s=fluid.state.tasks["end_s"].copy(),
    )


class _Simulation:
    """Interleaves the fluid's events with the timers. At one moment, flows' events come first."""

    def __init__(self, trial: Trial, progress: Progress) -> None:
        self.fluid = Fluid(trial)
        self.network = SimNetwork(trial, self.fluid)
        self._progress: Progress = lambda now_s: progress(
            trial.progress_s(now_s, int(self.fluid.state.run["finished"][0]))
        )
        first, *later = outages(trial.failures)
        for outage in later:
            self.network.set_timer(outage.time_s, self.network.change_links, outage.cables)
        (_, at_first), *changes = trial.health.changes()
        self.fluid.set_rates(at_first)
        for time_s, links in changes:
            self.network.set_timer(time_s, self.fluid.set_rates, links)
        (_, known_bps), *renegotiations = trial.health.known_rates()
        self.network.report_rates(known_bps)
        for time_s, known_bps in renegotiations:
            self.network.set_timer(time_s, self.network.report_rates, known_bps)
        self.network.start(first.cables)

    def run_until(self, end_s: float) -> bool:
        """Run up to `end_s`, leaving timers due just then. Returns whether the flows ran out."""
        fluid, network, timers = self.fluid, self.network, self.network.timers
        while True:
            for _ in range(_STEPS_PER_REPORT):
                timer_first = bool(timers) and timers[0][0] < end_s
                why, slot, row = fluid.advance(timers[0][0] if timer_first else end_s)
                if why == events.STARTED:
                    network.flow_started(slot, row)
                elif why == events.ENDED:
                    network.flows_ended((row,))
                elif why == events.REACHED and timer_first:
                    _, _, action, arguments = heapq.heappop(timers)
                    action(*arguments)
                elif why in (events.REACHED, events.DONE):
                    self._progress(fluid.now_s)
                    return why == events.DONE
                else:
                    break
            self._progress(fluid.now_s)

    def drain(self, end_s: float) -> None:
        """Stop the flows that have no size, and give the others until `end_s`."""
        running = self.fluid.running_slots()
        slots = self.fluid.state.slots[running]
        unbounded = np.isinf(slots["size"])
        if not unbounded.all():
            self.fluid.stop(running[unbounded])
            self.network.flows_ended(slots["row"][unbounded].tolist())
            self.fluid.end_when_done()
            self.run_until(float(end_s))


def _check(trial: Trial) -> None:
    """Kernels check no bounds, so what they are given is checked here."""
    trial.check()
    if reason := trial.scheme.why_not_fluid:
        raise InputError(reason)
    if not 0 <= trial.header_bytes < trial.topology.frame_bytes:
        raise InputError(f"the header must be from 0 to {trial.topology.frame_bytes - 1} bytes")
    if not 0 <= trial.tolerance < 1:
        raise InputError("the tolerance must be from 0 to below 1")
