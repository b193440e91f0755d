"""Multipath load balancing for datacenters.

Each name is imported when it is first used, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from manypath import moved

if TYPE_CHECKING:
    from manypath.drivers.next_hops import HopDriver
    from manypath.errors import InputError, ManypathError
    from manypath.experiment.api import run, write_report
    from manypath.experiment.results.compare import compare
    from manypath.experiment.results.stored import Results, Run, load_results
    from manypath.schemes.baselines import Ecmp
    from manypath.schemes.capacities import capacities_bps
    from manypath.schemes.interface import Flow, Needs, Network, PathOffer, Scheme, Style
    from manypath.schemes.pace import Pace
    from manypath.text.units import Rate, Seconds, Size, format_time
    from manypath.topology.load import load_topology
    from manypath.topology.model import Link, Route, Topology
    from manypath.topology.paths import ShortestPaths
    from manypath.tracing.following import trace

_HOMES = {
    "drivers.next_hops": ("HopDriver",),
    "schemes.capacities": ("capacities_bps",),
    "schemes.pace": ("Pace",),
    "errors": ("InputError", "ManypathError"),
    "experiment.api": ("run", "write_report"),
    "experiment.results.compare": ("compare",),
    "experiment.results.stored": ("Results", "Run", "load_results"),
    "schemes.baselines": ("Ecmp",),
    "schemes.interface": ("Flow", "Needs", "Network", "PathOffer", "Scheme", "Style"),
    "topology.load": ("load_topology",),
    "topology.model": ("Link", "Route", "Topology"),
    "topology.paths": ("ShortestPaths",),
    "tracing.following": ("trace",),
    "text.units": ("Rate", "Seconds", "Size", "format_time"),
}

__all__ = [
    "Ecmp", "Flow", "HopDriver", "InputError", "Link", "ManypathError", "Needs", "Network", "Pace",
    "PathOffer", "Rate", "Results", "Route", "Run", "Scheme", "Seconds", "ShortestPaths", "Size",
    "Style", "Topology", "capacities_bps", "compare", "format_time", "load_results",
    "load_topology", "run", "trace", "write_report",
]  # fmt: skip

moved.install()


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
