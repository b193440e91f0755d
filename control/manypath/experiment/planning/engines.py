"""Which engine a case runs on, and what that engine can honour."""

from pathlib import Path

from manypath.errors import InputError, ManypathError
from manypath.experiment.planning.conditions import TRAFFIC
from manypath.experiment.settings.experiments import Settings
from manypath.fabric import support
from manypath.schemes.registry import SchemeChoice
from manypath.workload.generate import load_workload

DEFAULT_PATTERN = "stride"

_SIM_ONLY = ("header_bytes", "control_delay", "tolerance")
_LIVE_ONLY = ("congestion_control", "pcap")


def choose_engine(name: str) -> str:
    """`auto` takes the first engine that can run. One that is named never falls back."""
    if name == "auto":
        return next((each for each in ("bmv2", "embedded") if not support.missing(each)), "sim")
    if name != "sim" and (lacking := support.missing(name)):
        raise ManypathError(f"the {name} engine cannot run here. It needs: {'; '.join(lacking)}")
    return name


def settle(settings: Settings) -> tuple[Settings, list[str]]:
    """Choose the engine, open a traffic file, and put aside what the engine cannot honour."""
    engine = choose_engine(settings.engine)
    changes: dict[str, object] = {"engine": engine, "traffic": None}
    warnings = []
    for key in _LIVE_ONLY if engine == "sim" else _SIM_ONLY:
        if getattr(settings, key) != (default := Settings.model_fields[key].default):
            changes[key] = default
            others = "the live engines" if engine == "sim" else "sim"
            flag = "--" + key.replace("_", "-")
            warnings.append(f"{flag} was ignored: it works on {others}, and the engine is {engine}")
    if settings.traffic is not None:
        stated = load_workload(Path(settings.traffic)).model_dump(mode="json", exclude_unset=True)
        changes |= {k: v for k, v in stated.items() if k in TRAFFIC and not getattr(settings, k)}
    elif settings.pattern is None and settings.flows is None:
        changes["pattern"] = DEFAULT_PATTERN
    return settings.model_copy(update=changes), warnings


def can_run(choice: SchemeChoice, engine: str, may_skip: bool, warnings: list[str]) -> bool:
    """Raises where a scheme cannot run and may not be left out."""
    if engine == "sim":
        return True
    if choice.needs.unlimited_core:
        raise InputError(
            f"{choice.spec} has a core with no limit, which {engine} cannot build: use --engine sim"
        )
    if lacking := "; ".join(support.missing_for(choice.needs)):
        if not may_skip:
            raise ManypathError(f"{choice.spec} cannot run on {engine} here. It needs: {lacking}")
        if (warning := f"{choice.spec} was left out. It needs: {lacking}") not in warnings:
            warnings.append(warning)
    return not lacking
