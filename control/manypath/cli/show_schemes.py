"""`manypath show schemes`."""

import inspect
from typing import Annotated, Any

import typer
from rich.table import Table
from rich.text import Text

from manypath.cli.common import JsonFlag, messages, print_json, results
from manypath.cli.show_options import describe_options, print_described
from manypath.errors import InputError
from manypath.experiment.planning.engines import why_not_on
from manypath.fabric.support import ENGINES
from manypath.packetsim.transports.table import TRANSPORTS
from manypath.schemes.registry import load_scheme, scheme_names
from manypath.text.spec import parse_spec

FORMAT = 1
_IN_SHORT = {
    "controller": "a controller",
    "reordering": "any-order hosts",
    "hosts": "new hosts",
    "switch": "new switches",
    "counters": "counters",
    "weighted": "weights",
    "VLAN": "VLANs",
}
"""For each need, the first of these words that it holds gives its name in the table."""
_AUTO = "auto: the scheme works it out. Times scale with the network, and a run prints them."


def schemes(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="One scheme, spec or file, in full.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what each scheme needs, and its engines and transports. Or one, with its options."""
    if name is not None:
        found = [_describe(name)]
    else:
        found = []
        for each in scheme_names():
            try:
                found.append(_describe(each))
            except InputError as error:
                messages.print(f"warning: {error}")
    if as_json:
        print_json({"format": FORMAT, "schemes": found})
        return
    if name is None:
        _print_overview(found)
        if results.is_terminal:  # the rest would push the table off the screen
            return
        results.print()
    for scheme in found:
        _print(scheme)
    if any(option["default"] is None for scheme in found for option in scheme["options"]):
        results.print(_AUTO, style="dim")


def _print_overview(found: list[dict[str, Any]]) -> None:
    """Schemes whose rows would be the same share one."""
    rows: dict[tuple[str, ...], list[str]] = {}
    for scheme in found:
        needs = (
            next((short for word, short in _IN_SHORT.items() if word in need), need)
            for need in scheme["needs"]
        )
        engines, transports = (
            "all" if len(scheme[key]) == len(whole) else " ".join(scheme[key])
            for key, whole in (("engines", ENGINES), ("transports", TRANSPORTS))
        )
        engines = "not sim" if list(scheme["not_on"]) == ["sim"] else engines
        row = ", ".join(dict.fromkeys(needs)) or "-", engines, transports
        rows.setdefault(row, []).append(scheme["name"])
    table = Table("Scheme", "Needs, beyond ECMP", "Engines", "Transports", box=None, pad_edge=False)
    for cells, names in rows.items():
        table.add_row(Text(" ".join(names), "bold"), *map(Text, cells))
    results.print(table)
    results.print(
        f"\nThe engines are {', '.join(ENGINES)}, and the transports {', '.join(TRANSPORTS)}.\n"
        "`manypath show schemes NAME` says what one does, and lists its options.",
        style="dim",
    )


def _describe(spec: str) -> dict[str, Any]:
    choice = load_scheme(spec)
    reasons = {engine: why_not_on(choice, engine) for engine in ENGINES}
    refusals = {transport: choice.why_not_over(transport) for transport in TRANSPORTS}
    return {
        "name": parse_spec(spec).name,
        "summary": " ".join(inspect.cleandoc(choice.scheme.__doc__ or "").split("\n\n")[0].split()),
        "program": choice.style.source.name,
        "engines": [engine for engine, reason in reasons.items() if not reason],
        "not_on": {engine: reason for engine, reason in reasons.items() if reason},
        "transports": [transport for transport, reason in refusals.items() if not reason],
        "not_over": {transport: reason for transport, reason in refusals.items() if reason},
        "needs": list(choice.relies_on),
        "options": describe_options(type(choice.options), choice.options.model_dump(mode="json")),
    }


def _print(scheme: dict[str, Any]) -> None:
    facts = [
        ("engines", ", ".join(scheme["engines"])),
        ("transports", ", ".join(scheme["transports"])),
        ("needs", "; ".join(scheme["needs"]) or "nothing beyond ECMP"),
        ("program", scheme["program"]),
        *((f"not {name}", why) for name, why in (scheme["not_on"] | scheme["not_over"]).items()),
    ]
    print_described(scheme, facts)
