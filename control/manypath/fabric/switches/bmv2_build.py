"""What the installed BMv2 was built with. Builds differ, and each rejects the others' flags."""

import functools
import subprocess

FIRST_THRIFT_PORT = 9090
FIRST_NOTIFICATION_PORT = 10090
_ANSWER_WITHIN_S = 30


def why_broken(program: str) -> str | None:
    """What a program says in place of BMv2's help, as when a library is missing."""
    text = _help(program)
    if "--device-id" in text:
        return None
    return "; ".join(text.strip().splitlines()[-3:]) or "nothing"


def thrift_port(program: str, device_id: int) -> int | None:
    """Where a switch takes simple_switch_CLI, if this build can."""
    return FIRST_THRIFT_PORT + device_id - 1 if "--thrift-port" in _help(program) else None


def service_flags(program: str, device_id: int) -> list[str]:
    """Keep a switch's Thrift server and notifications apart from every other switch's."""
    flags = []
    if port := thrift_port(program, device_id):
        flags += ["--thrift-port", str(port)]
    if "--notifications-addr" in _help(program):
        # The default is a file in /tmp. A port belongs to the network namespace, and ends with it.
        port = FIRST_NOTIFICATION_PORT + device_id - 1
        flags += ["--notifications-addr", f"tcp://127.0.0.1:{port}"]
    return flags


@functools.cache
def _help(program: str) -> str:
    try:
        return subprocess.run(
            [program, "--help"],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
            timeout=_ANSWER_WITHIN_S,
            check=False,
        ).stdout
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
