"""A switch in a process of its own, whose output is kept to explain its end."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence

_TAIL_BYTES = 4096
_TAIL_LINES = 12


class LoggedProcess(subprocess.Popen[bytes]):
    """Deaf to the terminal, and silent until it is asked."""

    def __init__(
        self, command: Sequence[str], environment: Mapping[str, str] | None = None
    ) -> None:
        self.log = tempfile.TemporaryFile()  # noqa: SIM115
        super().__init__(
            # BMv2 prints why it refuses a program, and would leave that in its buffer.
            ["stdbuf", "-o0", *command],
            stdin=subprocess.DEVNULL,
            stdout=self.log,
            stderr=self.log,
            env=environment,
            process_group=0,
        )

    def last_words(self) -> str:
        """The end of its output, as indented lines to put after a message."""
        descriptor = self.log.fileno()
        start = max(0, os.fstat(descriptor).st_size - _TAIL_BYTES)
        lines = os.pread(descriptor, _TAIL_BYTES, start).decode(errors="replace").splitlines()
        return "".join([f"\n    {line}" for line in lines if line.strip()][-_TAIL_LINES:])

    def ending(self) -> str | None:
        """How it ended and what it said last, or None while it runs."""
        if (status := self.poll()) is None:
            return None
        cause = f" ({signal.strsignal(-status)})" if status < 0 else ""
        return f"ended with status {status}{cause}{self.last_words()}"
