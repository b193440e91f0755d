"""Multipath load balancing for datacenters.

Each name is imported when it is first used, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from manypath.errors import InputError, ManypathError
    from manypath.experiment.api import run, write_report
    from manypath.experiment.compare import compare
    from manypath.experiment.results import Results, Run, load_results
    from manypath.schemes.baselines import Ecmp
    from manypath.schemes.interface import Flow, Needs, Network, Scheme, Style
    from manypath.topology.load import load_topology
    from manypath.topology.model import Link, Route, Topology
    from manypath.topology.paths import ShortestPaths
    from manypath.units import Rate, Seconds, Size

_HOMES = {
    "errors": ("InputError", "ManypathError"),
    "experiment.api": ("run", "write_report"),
    "experiment.compare": ("compare",),
    "experiment.results": ("Results", "Run", "load_results"),
    "schemes.baselines": ("Ecmp",),
    "schemes.interface": ("Flow", "Needs", "Network", "Scheme", "Style"),
    "topology.load": ("load_topology",),
    "topology.model": ("Link", "Route", "Topology"),
    "topology.paths": ("ShortestPaths",),
    "units": ("Rate", "Seconds", "Size"),
}

__all__ = [
    "Ecmp", "Flow", "InputError", "Link", "ManypathError", "Needs", "Network", "Rate", "Results",
    "Route", "Run", "Scheme", "Seconds", "ShortestPaths", "Size", "Style", "Topology", "compare",
    "load_results", "load_topology", "run", "write_report",
]  # fmt: skip


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module '{__name__}' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
