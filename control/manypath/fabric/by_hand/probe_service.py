"""Lets `manypath probe` have a host of a running fabric probe its paths."""

import json
import os
import queue
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from manypath.errors import InputError, ManypathError
from manypath.schemes.interface import ProbeReplies, Style
from manypath.schemes.pflbs.port_addresses import port_address, probe_route
from manypath.text.spec import unknown
from manypath.topology.paths import ShortestPaths

if TYPE_CHECKING:
    from manypath.fabric.control.runtime import Runtime

_MOST_PATHS = 256
_TIMEOUT_S = 5.0


@contextmanager
def _short(path: Path) -> Iterator[str]:
    """A socket's address holds about 100 bytes, and the temporary folder's may be longer."""
    folder = os.open(path.parent, os.O_PATH)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)


def ask(path: Path, src: str, dst: str) -> list[dict[str, Any]]:
    """Each path's nodes and address, and its stamps if its probe came back."""
    try:
        with socket.socket(socket.AF_UNIX) as client, client.makefile("rw") as stream:
            with _short(path) as address:
                client.connect(address)
            print(json.dumps([src, dst]), file=stream, flush=True)
            reply = json.loads(stream.readline())
    except (OSError, ValueError):
        raise ManypathError("the fabric does not answer: it is starting or ending") from None
    if "error" in reply:
        raise InputError(reply["error"])
    paths: list[dict[str, Any]] = reply["paths"]
    return paths


def serve(path: Path, network: "Runtime") -> None:
    """Answer requests on a thread of their own."""
    server = socket.socket(socket.AF_UNIX)
    with _short(path) as address:
        server.bind(address)
    server.listen()

    def answer_forever() -> None:
        while True:
            client, _ = server.accept()
            with suppress(OSError, ValueError), client, client.makefile("rw") as stream:
                try:
                    reply = {"paths": probe_paths(network, *json.loads(stream.readline()))}
                    print(json.dumps(reply), file=stream)
                except ManypathError as error:
                    print(json.dumps({"error": str(error)}), file=stream)

    threading.Thread(target=answer_forever, daemon=True).start()


def probe_paths(network: "Runtime", src: str, dst: str) -> list[dict[str, Any]]:
    """Send a real probe along every shortest path between two hosts."""
    topology = network.topology
    if network.choice.style is not Style.PORT_ADDRESS:
        raise InputError(f"probes need port addresses, and {network.choice.spec} has none")
    for host in (src, dst):
        if host not in topology.host_index:
            raise InputError(unknown("host", host, topology.hosts))
    routes = ShortestPaths(topology).between(src, dst, _MOST_PATHS)
    if not routes or topology.rack_of[src] == topology.rack_of[dst]:
        raise InputError(f"no path from {src} to {dst} has a link between switches to measure")
    answers: queue.SimpleQueue[ProbeReplies] = queue.SimpleQueue()
    walks = np.array([probe_route(topology, route) for route in routes])
    network.ask(lambda: network.probe(walks, len(routes[0]) - 2, _TIMEOUT_S, answers.put))
    try:
        replies = answers.get(timeout=2 * _TIMEOUT_S)
    except queue.Empty:
        raise ManypathError("the scheme has stopped") from None
    paths, name = [], topology.stated_name
    for route, returned, utilisation, queue_bytes in zip(routes, *replies, strict=True):
        links = [topology.links[link] for link in route[1:-1]]
        hops = [
            {
                "from": name(link.src),
                "to": name(link.dst),
                "utilisation": share,
                "queue_bytes": int(length),
            }
            for link, share, length in zip(links, utilisation.tolist(), queue_bytes, strict=True)
        ]
        paths.append(
            {
                "nodes": topology.stated_nodes_on(route),
                "address": port_address(topology, route),
                "hops": hops if returned else None,
            }
        )
    return paths
