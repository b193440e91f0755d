"""The page's socket on loopback, and its token. The fabric itself has no way out."""

import secrets
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from manypath.errors import ManypathError

USUAL_PORT = 8765
_LOOPBACK = "127.0.0.1"


class Door(NamedTuple):
    """A listening socket that a sandbox inherits."""

    descriptor: int
    port: int
    token: str

    @property
    def address(self) -> str:
        """What a user opens."""
        return f"http://{_LOOPBACK}:{self.port}/?token={self.token}"


@contextmanager
def opened(port: int | None) -> Iterator[Door]:
    """Without a `port`, the usual one if it is free, and else any."""
    with _listening(port) as server:
        yield Door(server.fileno(), server.getsockname()[1], secrets.token_urlsafe(24))


def _listening(port: int | None) -> socket.socket:
    if port is None:
        with suppress(OSError):
            return socket.create_server((_LOOPBACK, USUAL_PORT))
    try:
        return socket.create_server((_LOOPBACK, port or 0))
    except OSError as error:
        raise ManypathError(f"--port {port}: {error.strerror}") from None
