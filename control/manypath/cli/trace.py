"""`manypath trace`."""

from pathlib import Path
from typing import Annotated

import typer

from manypath.cli import completion
from manypath.cli.common import (
    JsonFlag,
    LinkDelayFlag,
    LinkRateFlag,
    SchemeFlag,
    SeedFlag,
    parse_flag,
    print_json,
    results,
)
from manypath.text.units import parse_time
from manypath.tracing import following, origins


def trace(
    src: Annotated[str, typer.Argument(metavar="SRC", help="The host that sends.")],
    dst: Annotated[str, typer.Argument(metavar="DST", help="The host that it is for.")],
    scheme: SchemeFlag = "ecmp",
    topo: Annotated[
        str | None,
        typer.Option(
            metavar="SPEC", help="Default: fattree:4.", autocompletion=completion.topologies
        ),
    ] = None,
    fail: Annotated[
        list[str] | None,
        typer.Option(metavar="WHAT[@START[..END]]", help="Fail a link, as a0-c0, or a switch."),
    ] = None,
    transport: Annotated[str | None, typer.Option(metavar="SPEC", help="tcp, uet or roce.")] = None,
    preset: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="See `show presets`.", autocompletion=completion.presets),
    ] = None,
    link_rate: LinkRateFlag = None,
    link_delay: LinkDelayFlag = None,
    seed: SeedFlag = 1,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Default: when the last failure begins, or 0."),
    ] = None,
    packet: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Have SRC send a frame of this capture.")
    ] = None,
    number: Annotated[int, typer.Option(min=1, max=2**31, help="Which frame of it, from 1.")] = 1,
    probe: Annotated[bool, typer.Option("--probe", help="Follow the scheme's probe.")] = False,
    every_step: Annotated[
        bool, typer.Option("--all", help="Show the conditions and the metadata too.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Follow one packet through the P4, switch by switch, with the scheme's real entries.

    By default it is a data packet of a flow that has just begun. It needs no privileges.
    """
    journey = following.trace(
        *(src, dst, scheme),
        packet=origins.from_capture(packet, number) if packet else None,
        probe=probe,
        at_s=parse_flag("--at", parse_time, at),
        fail=fail or (),
        topo=topo,
        transport=transport,
        preset=preset,
        link_rate=link_rate,
        link_delay=link_delay,
        seed=seed,
    )
    if as_json:
        print_json(journey.document())
    else:
        results.print(journey.text(every_step), soft_wrap=True)
