"""`manypath show options`, and how any spec's options are described."""

import ast
import inspect
import textwrap
from collections.abc import Iterable, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, Literal, get_args, get_origin

import typer
from pydantic import BaseModel
from rich.table import Table
from rich.text import Text

from manypath.cli.common import JsonFlag, print_json, results
from manypath.errors import InputError
from manypath.packetsim.transports.table import TRANSPORTS
from manypath.text.spec import unknown
from manypath.topology.generators import GENERATORS
from manypath.workload.generate import ARRIVALS
from manypath.workload.jobs.collectives import COLLECTIVES
from manypath.workload.jobs.training import Training
from manypath.workload.patterns import PATTERNS

FORMAT = 1
_SPECS: dict[str, Mapping[str, type]] = {
    "topo": GENERATORS,
    "pattern": PATTERNS,
    "arrivals": ARRIVALS,
    "collective": COLLECTIVES | {"training": Training},
    "transport": TRANSPORTS,
}


def options(
    flag: Annotated[str, typer.Argument(metavar="FLAG", help=f"One of {', '.join(_SPECS)}.")],
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Default: all.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the names that a flag of `manypath run` takes, each with its options."""
    if (kinds := _SPECS.get(flag)) is None:
        raise InputError(unknown("flag", flag, _SPECS))
    if name is not None and name not in kinds:
        raise InputError(unknown(flag, name, kinds))
    found: list[dict[str, Any]] = [
        {
            "name": each,
            "summary": " ".join((kind.__doc__ or "").split()),
            "options": describe_options(getattr(kind, "Options", kind)),
        }
        for each, kind in kinds.items()
        if name in (None, each)
    ]
    if as_json:
        print_json({"format": FORMAT, flag: found})
        return
    for described in found:
        print_described(described)


def describe_options(
    model: type[BaseModel], values: Mapping[str, Any] | None = None
) -> list[dict[str, Any]]:
    """Each option's name, meaning and choices, with its value or else its default."""
    meanings = _docstrings(model)
    return [
        {
            "name": option,
            "default": field.default if values is None else values[option],
            "choices": get_args(field.annotation)
            if get_origin(field.annotation) is Literal
            else (),
            "meaning": field.description or meanings.get(option, ""),
        }
        for option, field in model.model_fields.items()
    ]


def print_described(described: Mapping[str, Any], facts: Iterable[tuple[str, str]] = ()) -> None:
    """Its name and summary, then the facts, then its options."""
    rows = Table.grid(padding=(0, 2))
    rows.add_column(no_wrap=True, min_width=9)
    rows.add_column(overflow="fold")
    for label, text in (*facts, *map(_row, described["options"])):
        rows.add_row(Text(f"  {label}", "dim"), Text(text))
    results.print(Text.assemble((described["name"], "bold"), "  ", described["summary"]))
    results.print(rows, "")


def _row(option: Mapping[str, Any]) -> tuple[str, str]:
    choices = f"One of {', '.join(map(str, option['choices']))}." * bool(option["choices"])
    return _setting(option), f"{option['meaning']} {choices}".strip()


def _docstrings(model: type[BaseModel]) -> dict[str, str]:
    """The text under each field. pydantic could read it, but at every start of the program."""
    found = {}
    for owner in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        with suppress(OSError, TypeError, SyntaxError):
            [definition] = ast.parse(textwrap.dedent(inspect.getsource(owner))).body
            for pair in pairwise(getattr(definition, "body", [])):
                match pair:
                    case ast.AnnAssign(ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                        found[name] = " ".join(text.split())
    return found


def _setting(option: Mapping[str, Any]) -> str:
    value = option["default"]
    if isinstance(value, bool):
        value = str(value).lower()
    elif isinstance(value, float):
        value = f"{value:g}"
    return f"{option['name']}={'auto' if value is None else value}"
