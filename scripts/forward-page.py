#!/usr/bin/env python3
"""Brings the page of `manypath up --web` out of a container, to this machine's loopback.

A published port would have to listen on the container's network. This goes through the pipes of
`docker exec` instead, and needs only Python on either side.
"""

import argparse
import shutil
import socket
import socketserver
import subprocess
import sys
import threading
from contextlib import suppress

LOOPBACK, USUAL_PORT, CHUNK_BYTES = "127.0.0.1", 8765, 65536
INSIDE = """
import os, select, socket, sys
page = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
while True:
    from_page = page in select.select([0, page], [], [])[0]
    data = page.recv(65536) if from_page else os.read(0, 65536)
    if not data:
        break
    if from_page:
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    else:
        page.sendall(data)
"""


def relay(browser: socket.socket, command: list) -> None:
    """Carry one connection, until either side ends it."""
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as inside:

        def inwards() -> None:
            with suppress(OSError, ValueError), inside.stdin:
                while data := browser.recv(CHUNK_BYTES):
                    inside.stdin.write(data)
                    inside.stdin.flush()

        threading.Thread(target=inwards, daemon=True).start()
        with suppress(OSError):
            while data := inside.stdout.read1(CHUNK_BYTES):
                browser.sendall(data)


def main() -> None:
    """Forward until Ctrl-C."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--port", type=int, default=USUAL_PORT, help="the page's, inside")
    parser.add_argument("--listen", type=int, help="the port here, if it is to be another")
    parser.add_argument("enter", nargs=argparse.REMAINDER, help="such as: docker exec -i NAME")
    asked = parser.parse_args()
    if not asked.enter or not shutil.which(asked.enter[0]):
        parser.error("give a command that enters the container, such as: docker exec -i NAME")
    command = [*asked.enter, "python3", "-c", INSIDE, str(asked.port)]
    socketserver.ThreadingTCPServer.allow_reuse_address = sys.platform != "win32"
    socketserver.ThreadingTCPServer.daemon_threads = True
    port = asked.port if asked.listen is None else asked.listen
    try:
        server = socketserver.ThreadingTCPServer(
            (LOOPBACK, port), lambda browser, *_: relay(browser, command)
        )
    except (OSError, OverflowError) as error:
        sys.exit(f"port {port}: {error}. Choose another with --listen")
    print(f"Forwarding {LOOPBACK}:{server.server_address[1]}, until Ctrl-C.", flush=True)
    with server, suppress(KeyboardInterrupt):
        server.serve_forever()


if __name__ == "__main__":
    main()
