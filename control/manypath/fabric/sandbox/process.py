"""A process in namespaces of its own, which runs functions on request.

Everything live happens in one. However it ends, even when its parent is killed, the kernel takes
its processes and interfaces with it, and it has no route out.
"""

import gc
import os
import select
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection, Pipe
from typing import Any, Self, TypeVar

from manypath.errors import ManypathError
from manypath.fabric.support import isolation_command, search_path

T = TypeVar("T")

_GRACE_S = 5
_parent: Connection | None = None


class Sandbox:
    """The parent's end. Functions, arguments and results must be picklable."""

    def __init__(self, *, interactive: bool = False, descriptors: Sequence[int] = ()) -> None:
        """An interactive sandbox shares the terminal. Another is deaf to it.

        `descriptors` stay open inside it. A socket among them stays in the parent's network.
        """
        self._connection, theirs = Pipe()
        environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        environment |= {
            "PATH": search_path(),
            "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
            "GRPC_VERBOSITY": "NONE",
            "GRPC_ENABLE_FORK_SUPPORT": "0",
            # Spinning BLAS threads would take the CPU from the switches.
            "OPENBLAS_NUM_THREADS": "1",
        }
        serve = f"from {__name__} import _serve; _serve({theirs.fileno()})"
        self._process = subprocess.Popen(
            [*isolation_command(), sys.executable, "-P", "-c", serve],
            pass_fds=[theirs.fileno(), *descriptors],
            env=environment,
            stdin=None if interactive else subprocess.DEVNULL,
            stdout=None if interactive else sys.__stderr__,
            process_group=None if interactive else 0,
        )
        theirs.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @property
    def pid(self) -> int:
        """A process whose network namespace is the sandbox's."""
        return self._process.pid

    def call(
        self,
        function: Callable[..., T],
        *arguments: Any,
        listener: Callable[[Any], object] | None = None,
    ) -> T:
        """Run a function inside. What it passes to `tell_parent` goes to `listener`."""
        result: T = self._request("call", function, arguments, listener)
        return result

    def hold(self, factory: Callable[..., Any], *arguments: Any) -> None:
        """Make an object inside, and keep it there for `apply`."""
        self._request("hold", factory, arguments, None)

    def apply(self, function: Callable[..., T], *arguments: Any) -> T:
        """Run a function inside, with the held object as its first argument."""
        result: T = self._request("apply", function, arguments, None)
        return result

    def close(self) -> None:
        """End the sandbox, and wait until nothing of it is left."""
        self._connection.close()
        try:
            self._process.wait(_GRACE_S)
        except (subprocess.TimeoutExpired, KeyboardInterrupt):
            self._process.kill()
            self._process.wait()

    def _request(
        self,
        verb: str,
        function: Callable[..., Any],
        arguments: tuple[Any, ...],
        listener: Callable[[Any], object] | None,
    ) -> Any:
        try:
            self._connection.send((verb, function, arguments))
            while (reply := self._connection.recv())[0] == "message":
                if listener:
                    listener(reply[1])
        except (EOFError, ConnectionError):
            raise ManypathError("the fabric's process ended unexpectedly") from None
        if reply[0] == "error":
            raise reply[1]
        return reply[1]


def tell_parent(message: Any) -> None:
    """From inside a sandbox, pass a message to the caller's listener."""
    if _parent is not None:
        _parent.send(("message", message))


def _serve(descriptor: int) -> None:
    global _parent
    _parent = parent = Connection(descriptor)
    os.set_inheritable(descriptor, False)
    signal.signal(signal.SIGINT, lambda *_: None)
    threading.Thread(target=_end_with_parent, args=[descriptor], daemon=True).start()
    # BMv2 reads its ports' state from sysfs, which must show this namespace's interfaces.
    subprocess.run(["mount", "-t", "sysfs", "sysfs", "/sys"], check=True)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    # Imports make many objects and little garbage, and a live run is better off without pauses.
    gc.set_threshold(100_000)
    held = None
    while True:
        try:
            verb, function, arguments = parent.recv()
            result = function(held, *arguments) if verb == "apply" else function(*arguments)
            if verb == "hold":
                held, result = result, None
            reply = ("result", result)
        except ManypathError as error:
            reply = ("error", error)
        except OSError as error:
            reply = ("error", ManypathError(f"the fabric failed: {error}"))
        except Exception:
            reply = ("error", RuntimeError(f"in the sandbox:\n{traceback.format_exc()}"))
        try:
            parent.send(reply)
        except OSError:
            os._exit(0)


def _end_with_parent(descriptor: int) -> None:
    hang_up = select.poll()
    hang_up.register(descriptor, select.POLLRDHUP)
    hang_up.poll()
    os._exit(0)
