"""Keeps every module path of an earlier release importable, with its names.

The project itself uses none of them.
"""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import CodeType, ModuleType
from typing import Any

MOVED = {
    "address_format": "drivers.address_format",
    "algorithms.address_book": "schemes.pflbs.address_book",
    "algorithms.allocation": "schemes.lessor.allocation",
    "algorithms.demand_estimation": "schemes.hedera.demand_estimation",
    "algorithms.failure_location": "schemes.pflbs.failure_location",
    "algorithms.first_fit": "schemes.hedera.first_fit",
    "algorithms.fptas": "schemes.lessor.fptas",
    "algorithms.jit": "jit",
    "algorithms.logit": "schemes.mlb.logit",
    "algorithms.logit_tuning": "schemes.mlb.logit_tuning",
    "algorithms.path_metrics": "schemes.pflbs.path_metrics",
    "algorithms.peft": "schemes.sdte.peft",
    "algorithms.peft_search": "schemes.sdte.peft_search",
    "algorithms.placement": "schemes.lessor.placement",
    "algorithms.polling": "schemes.lessor.polling",
    "algorithms.port_addresses": "schemes.pflbs.port_addresses",
    "algorithms.reservation": "schemes.lessor.reservation",
    "algorithms.splits_plan": "schemes.sdte.splits_plan",
    "algorithms.tree_cover": "schemes.tpm.tree_cover",
    "algorithms.tree_growth": "schemes.tpm.tree_growth",
    "algorithms.tree_paths": "schemes.tpm.tree_paths",
    "algorithms.tree_plan": "schemes.tpm.tree_plan",
    "algorithms.tree_search": "schemes.tpm.tree_search",
    "cli.plan_allocate": "cli.plan.allocate",
    "cli.plan_paths": "cli.plan.paths",
    "cli.plan_splits": "cli.plan.splits",
    "cli.plan_trees": "cli.plan.trees",
    "cli.splits_report": "cli.plan.splits_report",
    "experiment.alone": "experiment.figures.alone",
    "experiment.bounds": "experiment.figures.bounds",
    "experiment.claims": "experiment.papers.claims",
    "experiment.cluster": "experiment.running.cluster",
    "experiment.compare": "experiment.results.compare",
    "experiment.conditions": "experiment.planning.conditions experiment.planning.engines",
    "experiment.folder": "experiment.running.folder",
    "experiment.grid": "experiment.results.grid",
    "experiment.inputs": "experiment.settings.inputs",
    "experiment.measures": "experiment.papers.measures",
    "experiment.metrics": "experiment.figures.metrics",
    "experiment.papers": "experiment.papers.reproductions",
    "experiment.plan": "experiment.planning.plan",
    "experiment.point": "experiment.running.point experiment.results.writing",
    "experiment.results": "experiment.results.stored",
    "experiment.settings": "experiment.settings.experiments",
    "experiment.storage": "experiment.results.storage",
    "experiment.sweep": "experiment.running.sweep",
    "experiment.tables": "experiment.results.tables",
    "experiment.workers": "experiment.running.workers",
    "fabric.agents": "fabric.hosts.agents drivers.probes fabric.control.released",
    "fabric.bench": "fabric.by_hand.bench",
    "fabric.bmv2": "fabric.switches.bmv2",
    "fabric.control.entries": "drivers.entries",
    "fabric.drivers": "",
    "fabric.drivers.base": "fabric.control.released drivers.base",
    "fabric.drivers.host_shim": "fabric.control.released drivers.host_shim",
    "fabric.drivers.port_address": "fabric.control.released drivers.port_address",
    "fabric.drivers.runtime": "fabric.control.runtime",
    "fabric.drivers.vlan_tree": "fabric.control.released drivers.vlan_tree",
    "fabric.drivers.weighted_group": "fabric.control.released drivers.weighted_group",
    "fabric.embedded": "fabric.switches.embedded",
    "fabric.embedded_process": "fabric.switches.embedded_process",
    "fabric.hosts": "fabric.hosts.network",
    "fabric.layout": "drivers.addressing",
    "fabric.measure": "fabric.measuring.measure",
    "fabric.mininet_nodes": "fabric.hosts.mininet_nodes",
    "fabric.netns": "fabric.sandbox.netns",
    "fabric.probe_service": "fabric.by_hand.probe_service",
    "fabric.prompt": "fabric.by_hand.prompt",
    "fabric.running": "fabric.sandbox.running",
    "fabric.sandbox": "fabric.sandbox.process",
    "fabric.send_buffers": "fabric.switches.send_buffers",
    "fabric.shell": "fabric.by_hand.shell",
    "fabric.shell_session": "fabric.by_hand.shell_session",
    "fabric.shim": "fabric.hosts.shim",
    "fabric.switches": "fabric.switches.base",
    "fabric.traffic": "fabric.measuring.traffic",
    "numerals": "text.numerals",
    "p4build": "drivers.p4build",
    "schemes.hedera": "schemes.hedera.scheme",
    "schemes.lessor": "schemes.lessor.scheme",
    "schemes.lessor_flows": "schemes.lessor.flows",
    "schemes.lessor_observer": "schemes.lessor.observer",
    "schemes.mlb": "schemes.mlb.scheme",
    "schemes.pflbs": "schemes.pflbs.scheme",
    "schemes.pflbs_agent": "schemes.pflbs.agent",
    "schemes.pflbs_prober": "schemes.pflbs.prober",
    "schemes.pflbs_scheduler": "schemes.pflbs.scheduler",
    "schemes.pflbs_settings": "schemes.pflbs.settings",
    "schemes.sdte": "schemes.sdte.scheme",
    "schemes.tpm": "schemes.tpm.scheme",
    "schemes.tpm_blacklist": "schemes.tpm.blacklist",
    "schemes.tpm_options": "schemes.tpm.options",
    "schemes.tpm_trees": "schemes.tpm.trees",
    "schemes.tpm_usage": "schemes.tpm.usage",
    "sim.cost": "schemes.controller_cost",
    "spec": "text.spec",
    "tables": "text.tables",
    "textfiles": "text.files",
    "topology.graphfiles": "topology.formats.graphs.gml topology.formats.graphs.graphml",
    "topology.listings": "topology.formats.ns3 topology.formats.repetita",
    "topology.p4files": "topology.formats.p4",
    "units": "text.units",
    "workload.flowfiles": "workload.flowformats.columns",
}
"""Each old path, and the modules in which its names are sought, in order."""

_PREFIX = "manypath."


def _homes(name: str) -> list[str]:
    return [_PREFIX + home for home in MOVED[name.removeprefix(_PREFIX)].split()]


class _Forwarding(ModuleType):
    """A module that has the names of its homes as well as its own."""

    def _home_of(self, name: str) -> ModuleType | None:
        # A package's own modules come first, and must be importable without its homes.
        if name.startswith("__") or _find_child(self, name):
            return None
        return next(
            (m for m in map(import_module, _homes(self.__name__)) if hasattr(m, name)), None
        )

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            modules = self, *map(import_module, _homes(self.__name__))
            return sorted({each for module in modules for each in vars(module) if each[0] != "_"})
        if home := self._home_of(name):
            return getattr(home, name)
        raise AttributeError(f"module '{self.__name__}' has no attribute '{name}'")


def _find_child(module: ModuleType, name: str) -> ModuleSpec | None:
    return _Finder.find_spec(child := f"{module.__name__}.{name}", []) or PathFinder.find_spec(
        child, vars(module).get("__path__", [])
    )


class _StillThere(SourceFileLoader):
    """For a path that is now a package, or a module that has given some names away."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        module.__class__ = _Forwarding


class _Gone(SourceFileLoader):
    """For a path that has no file any more."""

    def exec_module(self, module: ModuleType) -> None:
        homes = _homes(self.name)
        if len(homes) == 1:
            sys.modules[self.name] = import_module(homes[0])
        else:
            module.__class__ = _Forwarding

    def get_code(self, fullname: str) -> CodeType:
        """For `python -m`."""
        call = f"run_module({_homes(fullname)[0]!r}, run_name='__main__', alter_sys=True)"
        return compile(f"from runpy import run_module; {call}", __file__, "exec")


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PREFIX) or name.removeprefix(_PREFIX) not in MOVED:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec and spec.origin:  # A folder left with nothing but caches has none.
            spec.loader = _StillThere(name, spec.origin)
            return spec
        return ModuleSpec(name, _Gone(name, __file__), is_package=not _homes(name))


def install() -> None:
    """Called once, when the package is imported."""
    sys.meta_path.insert(0, _Finder)
