"""Sends a switch's packet-ins, digests and idle timeouts to its primary controller."""

import asyncio
import time
from collections.abc import Iterable

from finsy.proto import p4r

from manypath.switch.native import NativeSwitch
from manypath.switch.p4runtime.arbitration import Election
from manypath.switch.p4runtime.pipeline import Pipeline

SWEEP_PERIOD_S = 1.0  # BMv2's


class Notifier:
    def __init__(self, switch: NativeSwitch, election: Election) -> None:
        self.pipeline: Pipeline | None = None  # the one that is forwarding
        self.lost_messages = 0
        self._switch = switch
        self._election = election
        self._loop = asyncio.get_running_loop()
        self._loop.add_reader(switch.outbox_signal, self.deliver)
        self._sweep_timer = self._loop.call_later(SWEEP_PERIOD_S, self._sweep)
        self._digest_timer: asyncio.TimerHandle | None = None

    def close(self) -> None:
        self.pipeline = None
        self._loop.remove_reader(self._switch.outbox_signal)
        self._sweep_timer.cancel()
        if self._digest_timer:
            self._digest_timer.cancel()

    def deliver(self) -> None:
        outbox = list(self._switch.collect())
        if self.pipeline is None:
            return
        self._send(self.pipeline.notifications(outbox))
        times_ns = [due for digest in self.pipeline.digests.values() if (due := digest.due_ns())]
        if times_ns:
            due_s = min(times_ns) / 1e9  # the loop's clock is the monotonic one
            if self._digest_timer is None or due_s < self._digest_timer.when():
                if self._digest_timer:
                    self._digest_timer.cancel()
                self._digest_timer = self._loop.call_at(due_s, self._digests_due)

    def _digests_due(self) -> None:
        self._digest_timer = None
        self.deliver()

    def _sweep(self) -> None:
        self._sweep_timer = self._loop.call_later(SWEEP_PERIOD_S, self._sweep)
        if self.pipeline:
            self._send(self.pipeline.idle_notifications(time.time_ns()))

    def _send(self, messages: Iterable[p4r.StreamMessageResponse]) -> None:
        for message in messages:
            if self._election.primary and not self._election.primary.send(message):
                self.lost_messages += 1
