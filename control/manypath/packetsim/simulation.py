"""A trial in virtual time: its scheme, its failures and its samples."""

import math
import re
from contextlib import ExitStack
from functools import partial

import numpy as np

from manypath.arrays import Floats
from manypath.degradation import LinkChange
from manypath.drivers.addressing import Addressing
from manypath.drivers.choice import driver_of
from manypath.errors import ManypathError
from manypath.packetsim import limits
from manypath.packetsim.clock import collecting_seldom
from manypath.packetsim.history import History, counters_of
from manypath.packetsim.ports.pauses import Pauses
from manypath.packetsim.side import VirtualSide
from manypath.packetsim.watching import Watch
from manypath.packetsim.world import World
from manypath.stranding import Stranding
from manypath.switch.errors import SwitchError
from manypath.topology.model import Link, Topology
from manypath.trial import Outage, Outcome, Paused, Progress, Trial, outages
from manypath.workload.model import UNBOUNDED


class Simulation:
    """A world with a scheme in control. Entering it puts the scheme's first orders in place."""

    def __init__(self, trial: Trial) -> None:
        self.trial = trial
        self._layout = Addressing.of(trial)
        self._outage = Outage(0.0, frozenset(), frozenset())
        limits.check(trial)

    def __enter__(self) -> "Simulation":
        with ExitStack() as stack:
            stack.enter_context(collecting_seldom())
            try:
                self.world = stack.enter_context(World(self.trial, self._layout))
            except SwitchError as error:
                raise ManypathError(str(error)) from None
            self._start()
            self._close = stack.pop_all().close
        return self

    def __exit__(self, *_: object) -> None:
        self._close()

    def run_until(self, end_s: float, progress: Progress = lambda _: None) -> None:
        """Stop sooner when the last flow has ended, or the scheme has failed."""
        self.side.clock.run_until(end_s, progress, lambda: self.driver.error)

    def play(self, progress: Progress) -> Outcome:
        """Run the measured time and the drain."""
        trial, world, driver = self.trial, self.world, self.driver
        progress = self._scaled(progress)
        history, opens_s, at_open = History(world, self._pauses), trial.opens_s, self._delivered()
        stranding, watch = Stranding(trial), Watch(trial, world)
        for moment_s in trial.sample_times_s.tolist():
            self.run_until(moment_s, progress)
            over = driver.error or not world.status.flows_left
            if moment_s <= opens_s:
                at_open = self._delivered()
            history.sample(min(self._end_s(), moment_s) if over else moment_s)
            if over or stranding.is_over(moment_s, lambda: ~np.isnan(world.times_s("finished"))):
                break
        if not (driver.error or trial.until_done) or len(history.times_s) == 1:
            history.sample(trial.duration_s)
        at_close = self._delivered()
        if trial.drain_s and not driver.error and stranding.since_s is None:
            world.end_endless_flows()
            self.run_until(trial.duration_s + trial.drain_s, progress)

        written = sum(tables.updates for tables in self.side.tables.values())
        counters, paused = counters_of(world), self._paused(history)
        if self._pauses:
            counters["paused_links"] = len(paused.links) if paused else 0
            counters["pause_depth"] = int(paused.depths.max()) if paused else 0
        timed_out = int(np.count_nonzero(world.flows["timeouts"]))
        return Outcome(
            start_s=world.times_s("started"),
            finish_s=world.times_s("finished"),
            delivered_bytes=world.flows["delivered"].copy(),
            routes=world.routes(),
            measured_s=history.times_s[-1],
            measured_bytes=float(at_close.sum()),
            sample_times_s=np.array(history.times_s),
            link_bytes=np.array(history.link_bytes),
            series=dict(driver.series) | history.series,
            counters=dict(driver.counters) | counters | {"entries_written": written},
            notes=driver.notes,
            warnings=[
                *driver.warnings,
                *world.transport.warnings(timed_out, counters),
                *(self._pauses.warnings() if self._pauses else ()),
                *_deaf(trial),
            ],
            error=str(driver.error) if driver.error else None,
            bytes_at_open=at_open,
            bytes_at_close=at_close,
            reach=driver.reach,
            stranded_s=stranding.since_s,
            transport=world.transport.describe(),
            path_samples=watch.samples(),
            paused=paused,
            task_end_s=world.task_ends_s(),
        )

    def _paused(self, history: History) -> Paused | None:
        if not self._pauses or not (readings := self._pauses.read())["pauses"].any():
            return None
        links = np.flatnonzero(readings["pauses"])
        columns = (readings[name][links] for name in ("pauses", "greatest_depth"))
        return Paused(links, np.array(history.paused_s)[:, links], *columns)

    def _scaled(self, progress: Progress) -> Progress:
        """Tell of the share of the work that is done, as that share of the duration."""
        trial, status = self.trial, self.world.status
        sizes = trial.flows.size_bytes
        payload_bytes = self.world.transport.payload_bytes
        segments = np.ceil(sizes / payload_bytes).sum() if (sizes != UNBOUNDED).all() else math.inf

        def report(now_s: float) -> None:
            by_time = now_s / (trial.duration_s + trial.drain_s)
            progress(trial.duration_s * min(max(by_time, status.data_packets / (segments or 1)), 1))

        return report

    def _start(self) -> None:
        trial, topology = self.trial, self.trial.topology
        if trial.pcap_dir:
            for link in topology.links:
                if not trial.captured or link.id & ~1 in trial.captured:
                    self.world.capture(link, trial.pcap_dir / _capture_name(topology, link))
        self.side = side = VirtualSide(self.world, self._layout, trial)
        self.driver = driver = driver_of(trial.scheme)(
            side, trial.scheme, trial.seed, trial.duration_s
        )
        self._pauses = None if self.world.transport.headroom_bytes is None else Pauses(self.world)
        if self._pauses:
            side.on_long_pause = partial(driver.guarded, self._pauses.check_for_deadlock)
        first, *later = outages(trial.failures)
        driver.down_links |= {link for cable in first.cables for link in (cable, cable + 1)}
        (_, at_first), *changes = trial.health.changes()
        self._degrade(at_first)
        (_, known_bps), *renegotiations = trial.health.known_rates()
        driver.learn_rates(known_bps)
        driver.begin(lambda _: None)
        self._set_outage(first)
        side.clock.settle()
        if driver.error:
            raise driver.error
        side.delay_s = trial.control_delay_s
        for outage in later:
            side.call_later(outage.time_s, partial(self._set_outage, outage))
        for time_s, links in changes:
            side.call_later(time_s, partial(self._degrade, links))
        for time_s, known_bps in renegotiations:
            driver.call_later(time_s, partial(driver.report_rates, known_bps))

    def _degrade(self, changes: list[LinkChange]) -> None:
        for link, rate_bps, loss in changes:
            self.world.set_rate(link, rate_bps)
            self.world.set_loss(link, loss)

    def _set_outage(self, outage: Outage) -> None:
        before, self._outage = self._outage, outage
        for cable in sorted(before.cables ^ outage.cables):
            for link in self.trial.topology.links[cable : cable + 2]:
                self.world.set_down(link, cable in outage.cables)
        for switch in sorted(outage.switches - before.switches):
            self.side.tables[switch].kill()
        for switch in sorted(before.switches - outage.switches):
            self.side.after_delay(partial(self._revive, switch))
        self.driver.post(self.driver.report_cables, outage.cables)

    def _revive(self, switch: str) -> None:
        if switch not in self._outage.switches:
            self.side.tables[switch].boot()

    def _delivered(self) -> Floats:
        return self.world.flows["delivered"].astype(np.float64)

    def _end_s(self) -> float:
        """The engine stops only at the end of the window in which the last flow ended."""
        if self.driver.error or not len(self.world.flows):
            return self.side.now()
        ends_s = np.r_[self.world.times_s("finished"), self.world.task_ends_s()]
        return float(np.nanmax(ends_s, initial=0))


def _deaf(trial: Trial) -> list[str]:
    """Only DCTCP's receiver says which packets were marked."""
    if trial.scheme.path_policy and trial.is_tcp and trial.congestion_control != "dctcp":
        cause = "hears of each mark only with --congestion-control dctcp"
        return [f"{trial.scheme.spec}'s path policy {cause}, so this is no measurement of it"]
    return []


def _capture_name(topology: Topology, link: Link) -> str:
    """Names from a user's file may hold anything, so the link's id keeps them apart."""
    src, dst = (re.sub(r"[^\w.-]", "_", node)[:80] for node in (link.src, link.dst))
    return f"{src}-{dst}-{link.id}.pcap"
