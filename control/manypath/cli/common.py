"""Flags and output that several commands share."""

import json
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

import typer
from rich.console import Console

from manypath.cli import completion
from manypath.errors import InputError
from manypath.text.units import parse_rate, parse_time
from manypath.topology.load import load_topology
from manypath.topology.model import Topology

T = TypeVar("T")

# Markup is off so that a name from a user's file is always shown as it is.
results = Console(markup=False, emoji=False, highlight=False)
messages = Console(markup=False, emoji=False, highlight=False, stderr=True, soft_wrap=True)

TopoFlag = Annotated[
    str,
    typer.Option(
        "--topo",
        metavar="SPEC",
        help="A generator, such as fattree:4, or a file.",
        autocompletion=completion.topologies,
    ),
]
SchemeFlag = Annotated[
    str,
    typer.Option(
        "--scheme", metavar="SPEC", help="The scheme in control.", autocompletion=completion.schemes
    ),
]
LinkRateFlag = Annotated[
    str | None,
    typer.Option("--link-rate", metavar="RATE", help="For links with no rate of their own."),
]
LinkDelayFlag = Annotated[
    str | None,
    typer.Option("--link-delay", metavar="TIME", help="For links with no delay of their own."),
]
DownFlag = Annotated[
    list[str] | None,
    typer.Option("--down", metavar="NODE-NODE", help="Leave a link out. May be repeated."),
]
SeedFlag = Annotated[int, typer.Option("--seed", min=0, help="Seeds every random choice.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print JSON on standard output.")]


def parse_flag(flag: str, parser: Callable[[str], T], value: str | None) -> T | None:
    """Parse a flag's value where it was given, naming the flag if it is wrong."""
    try:
        return None if value is None else parser(value)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def topology_from_flags(
    topo: str, link_rate: str | None = None, link_delay: str | None = None, **defaults: float
) -> Topology:
    """Load `--topo` with `--link-rate` and `--link-delay`."""
    rate_bps = parse_flag("--link-rate", parse_rate, link_rate)
    delay_s = parse_flag("--link-delay", parse_time, link_delay)
    return load_topology(topo, rate_bps, delay_s, run_seed=1, **defaults)


def links_from_flags(topology: Topology, down: list[str] | None) -> set[int]:
    """Both directions of every cable that `--down` names."""
    cables = [cable for name in down or [] for cable in topology.cables_named(name)]
    return {link for cable in cables for link in (cable, cable + 1)}


def print_json(document: Any) -> None:
    """Print a document on standard output. NaN and infinity are not JSON, and are refused."""
    print(json.dumps(document, indent=2, allow_nan=False))
