"""A plain name and a unit for each series that a scheme records."""

from collections.abc import Callable
from typing import NamedTuple

from manypath.experiment.report.colours import BUILT_IN_MARKS
from manypath.text.units import format_rate, format_size, format_time


class Unit(NamedTuple):
    """An axis's label, and how its ticks are written."""

    label: str
    write: Callable[[float], str] = "{:,.6g}".format
    is_whole: bool = False


def _share(label: str) -> Unit:
    return Unit(label, lambda share: f"{100 * share:,.4g}%")


def _count(label: str) -> Unit:
    return Unit(label, is_whole=True)


_OF_DEMAND = Unit("Multiple of the demand")
_OF_RATE = _share("Share of the link's rate")
BUILT_IN_SERIES = {
    "cpu": ("Controller's CPU use", _share("Share of one core")),
    "dead_links": ("Links held to be down", _count("Links")),
    "dead_switches": ("Switches held to be down", _count("Switches")),
    "dual_bound": ("Upper bound on lambda", _OF_DEMAND),
    "elephants": ("Large flows found", _count("Flows")),
    "gamma": ("Aversion to cost (gamma)", Unit("Per unit of path cost")),
    "gap": ("Plan's gap to the optimum", _share("Share of the optimum")),
    "lambda": ("Demand that fits (lambda)", _OF_DEMAND),
    "located_link": ("Link located as failed", _count("Its id in links.csv")),
    "matrix_change": ("Largest change in demand", _share("Share of the old entry")),
    "optimum_utilisation": ("Busiest link at the optimum", _OF_RATE),
    "period_s": ("Polling period", Unit("Time between polls", format_time)),
    "predicted_utilisation": ("Busiest link, as predicted", _OF_RATE),
    "rounding_error": ("Largest rounding error", _share("Share of the ideal weight")),
}
_BY_ENDING = {
    "_per_s": Unit("Per second"),
    "_s": Unit("Time", format_time),
    "_bps": Unit("Rate", format_rate),
    "_bytes": Unit("Size", format_size),
    "_packets": Unit("Packets"),
    "_share": _share("Share"),
}


def describe_series(scheme: str, name: str) -> tuple[str, Unit]:
    """Its title and unit. A user's series, whatever it is called, has the unit that it ends in."""
    if scheme.partition(":")[0] in BUILT_IN_MARKS and name in BUILT_IN_SERIES:
        return BUILT_IN_SERIES[name]
    ending = next((ending for ending in _BY_ENDING if name.endswith(ending)), "")
    words = name.removesuffix(ending).replace("_", " ")
    return words[:1].upper() + words[1:], _BY_ENDING.get(ending, Unit("As recorded"))
