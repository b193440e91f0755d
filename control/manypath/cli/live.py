"""`manypath up`, `shell` and `probe`: working with a fabric by hand."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer
from rich.table import Table

from manypath.cli.common import (
    JsonFlag,
    LinkDelayFlag,
    LinkRateFlag,
    SchemeFlag,
    SeedFlag,
    TopoFlag,
    messages,
    print_json,
    results,
    topology_from_flags,
)
from manypath.errors import InputError
from manypath.experiment.results.storage import hand_over, make_folder
from manypath.fabric import engine as live
from manypath.fabric import support
from manypath.fabric.by_hand import probe_service
from manypath.fabric.by_hand import shell as p4runtime_shell
from manypath.fabric.layout import Layout
from manypath.fabric.sandbox import running
from manypath.fabric.web.door import USUAL_PORT, opened
from manypath.schemes.registry import load_scheme
from manypath.text.units import format_size

FabricFlag = Annotated[
    int | None, typer.Option("--fabric", metavar="ID", help="Which one, when several are running.")
]


class LiveEngine(StrEnum):
    """The engines that have hosts to type at."""

    AUTO = "auto"
    BMV2 = "bmv2"
    EMBEDDED = "embedded"


def up(
    topo: TopoFlag = "fattree:4",
    scheme: SchemeFlag = "ecmp",
    engine: Annotated[LiveEngine, typer.Option(help="auto takes bmv2 if it can run.")] = (
        LiveEngine.AUTO
    ),
    link_rate: LinkRateFlag = None,
    link_delay: LinkDelayFlag = None,
    buffer: Annotated[int, typer.Option(min=2, help="Each queue's size, in packets.")] = 150,
    seed: SeedFlag = 1,
    pcap: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Capture every switch port here.")
    ] = None,
    mtu: Annotated[int, typer.Option(metavar="BYTES", help="The largest IP packet.")] = 1500,
    web: Annotated[bool, typer.Option("--web", help="Show it on a page, on loopback.")] = False,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help=f"The page's. Default: {USUAL_PORT}, or any free one."),
    ] = None,
) -> None:
    """Start a live fabric with the Mininet prompt. It ends when you leave the prompt."""
    if port is not None and not web:
        raise InputError("--port is the page's, so it needs --web")
    name = engine.value
    if engine is LiveEngine.AUTO:
        name = "embedded" if support.missing("bmv2") else "bmv2"
    choice = load_scheme(scheme)
    default_rate_bps = support.default_link_rate(name)
    topology = topology_from_flags(topo, link_rate, link_delay, default_rate_bps=default_rate_bps)
    messages.print(f"engine: {name}. Starting {scheme} on {topology.name}.")
    layout = Layout(topology.with_mtu(mtu), choice.needs, buffer, pcap_dir=pcap and pcap.resolve())
    with _handed_over(layout.pcap_dir), opened(port) if web else nullcontext() as door:
        live.up(layout, name, choice, seed, door)


@contextmanager
def _handed_over(folder: Path | None) -> Iterator[None]:
    """What appears in the folder meanwhile is the user's, even under sudo."""
    if folder is None:
        yield
        return
    make_folder(folder)
    before = set(folder.iterdir())
    try:
        yield
    finally:
        for path in set(folder.iterdir()) - before:
            hand_over(path)


def shell(
    switch: Annotated[str, typer.Argument(metavar="SWITCH", help="Such as e0.")],
    fabric: FabricFlag = None,
    thrift: Annotated[
        bool, typer.Option("--thrift", help="Open BMv2's simple_switch_CLI instead.")
    ] = False,
) -> None:
    """Open p4runtime-shell on a switch. It can read and write while the scheme keeps running."""
    command_for = p4runtime_shell.thrift_command if thrift else p4runtime_shell.command
    command = command_for(running.find(fabric), switch)
    os.execvp(command[0], command)


def probe(
    src: Annotated[str, typer.Argument(metavar="SRC", help="The host that probes.")],
    dst: Annotated[str, typer.Argument(metavar="DST", help="A host in another rack.")],
    fabric: FabricFlag = None,
    as_json: JsonFlag = False,
) -> None:
    """Print each path's utilisation and queue, hop by hop, as its probe found them."""
    paths = probe_service.ask(running.find(fabric).socket_path, src, dst)
    if as_json:
        print_json({"format": 1, "paths": paths})
        return
    table = Table("address", "link", "utilisation", "queue", box=None)
    for path in paths:
        address = "{" + ",".join(map(str, path["address"])) + "}"
        if path["hops"] is None:
            table.add_row(address, " ".join(path["nodes"][1:-1]), "no reply", "")
        for hop in path["hops"] or []:
            link, share = f"{hop['from']} > {hop['to']}", f"{hop['utilisation']:.0%}"
            table.add_row(address, link, share, format_size(hop["queue_bytes"]))
            address = ""
    results.print(table)
