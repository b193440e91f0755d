"""The traffic that the page starts: an endless flow for each pair of a pattern."""

import multiprocessing
import os
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection

from manypath.fabric.hosts.network import Hosts
from manypath.fabric.measuring.traffic import Totals, Traffic
from manypath.trial import Trial

LASTS_S = 600.0
_PATIENCE_S = 5.0


class Senders:
    """Make it before the process has threads, since it forks."""

    def __init__(self, hosts: Hosts) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        context = multiprocessing.get_context("fork")
        context.Process(target=_serve, args=(hosts, theirs), daemon=True).start()
        theirs.close()
        self._reader: threading.Thread | None = None
        self.trial: Trial | None = None
        """What is being played."""

    def start(self, trial: Trial) -> None:
        """In place of any earlier traffic."""
        self.stop()
        self._pipe.send(trial)
        self._pipe.send(time.monotonic())
        self.trial, self._reader = trial, threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def stop(self) -> None:
        """Returns once the connections are closed."""
        if self._reader and self._reader.is_alive():
            self._pipe.send("stop")
            self._reader.join(_PATIENCE_S)

    def _read(self) -> None:
        with suppress(EOFError, OSError):
            while not isinstance(self._pipe.recv(), Totals):
                pass
        self.trial = None


def _serve(hosts: Hosts, pipe: Connection) -> None:
    """Each trial has a process of its own, whose end closes all its sockets."""
    os.setpgid(0, 0)  # Ctrl-C at the prompt is not for these.
    with suppress(EOFError, OSError):
        while True:
            if not isinstance(trial := pipe.recv(), Trial):
                continue
            if not (child := os.fork()):
                try:
                    Traffic(hosts, trial, pipe).serve()
                finally:
                    os._exit(0)
            os.waitpid(child, 0)
