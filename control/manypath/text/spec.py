"""The `name:key=value:key=value` notation that names topologies, workloads and schemes."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from manypath.errors import InputError


class Options(BaseModel):
    """Base of the options that a spec can set. The first field is the one that may stand bare."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


OptionsT = TypeVar("OptionsT", bound=Options)


@dataclass(frozen=True)
class Spec:
    """A spec taken apart. `name` is a built-in name or the path of a file."""

    text: str
    name: str
    bare: str | None
    values: dict[str, str]

    def options(self, model: type[OptionsT]) -> OptionsT:
        """Check the values against `model`."""
        known = list(model.model_fields)
        values = dict(self.values)
        if (values or self.bare is not None) and not known:
            raise InputError(f"{self.text}: {self.name} takes no options")
        if self.bare is not None:
            if known[0] in values:
                raise InputError(f"{self.text}: {known[0]} is given twice")
            values[known[0]] = self.bare
        for key in values:
            if key not in known:
                raise InputError(f"{self.text}: {unknown('option', key, known)}")
        try:
            return model.model_validate(values)
        except ValidationError as error:
            raise InputError(f"{self.text}: {describe_problems(error)}") from None


def parse_spec(text: str) -> Spec:
    """Split a spec. A file whose own name holds a colon is recognised by existing."""
    parts = text.strip().split(":")
    length = next((n for n in range(len(parts), 1, -1) if _is_file(":".join(parts[:n]))), 1)
    name, bare, values = ":".join(parts[:length]), None, {}
    if not name:
        raise InputError(f"'{text}' names nothing: write name:key=value, or the path of a file")
    for position, part in enumerate(parts[length:]):
        key, equals, value = (piece.strip() for piece in part.partition("="))
        if not equals and position == 0 and key:
            bare = key
        elif not equals or not key:
            raise InputError(f"{text}: expected key=value, found '{part}'")
        elif key in values:
            raise InputError(f"{text}: {key} is given twice")
        else:
            values[key] = value
    return Spec(text, name, bare, values)


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Word the complaint about a name that is not one of `known`."""
    choices = list(known)
    close = difflib.get_close_matches(name, choices, n=1)
    hint = f" Did you mean '{close[0]}'?" if close else ""
    listed = ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    return f"unknown {kind} '{name}'.{hint} Choose from: {listed}"


def some(items: Sequence[str], most: int = 8) -> str:
    """The first few of a list, for a message."""
    more = len(items) - most
    return ", ".join(items[:most]) + (f" and {more} more" if more > 0 else "")


def describe_problems(error: ValidationError) -> str:
    """Word pydantic's findings on one line."""
    problems = []
    for problem in error.errors():
        place = ".".join(str(part) for part in problem["loc"])
        cause = problem["msg"].removeprefix("Value error, ")
        problems.append(f"{place}: {cause}" if place else cause)
    return "; ".join(problems)


def _is_file(path: str) -> bool:
    try:
        return Path(path).is_file()
    except (OSError, ValueError):
        return False
