"""The list of runs that an experiment makes. Bad input is found here, before anything runs."""

import hashlib
import json
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path

import numpy as np

from manypath.errors import InputError, ManypathError
from manypath.experiment.planning.conditions import build_trial, readers_warnings
from manypath.experiment.planning.engines import can_run, settle
from manypath.experiment.settings.experiments import Case, Experiment, Settings
from manypath.experiment.settings.inputs import (
    FILE_SETTINGS,
    replace_files,
    stored_name,
    stored_with,
)
from manypath.packetsim import limits
from manypath.schemes.registry import load_scheme
from manypath.text.spec import unknown
from manypath.trial import Trial

_UNSAFE = re.compile(r"[^A-Za-z0-9_.+=@-]+")
_LONGEST_NAME = 80
_SEGMENTS_PER_UNIT_OF_WORK = 50
# Left out of a key unless set, so that a folder from before they existed can be resumed.
_LATER_SETTINGS = ("mtu", "host_queue", "transport", "receive_window")
_VERSION = version("manypath")


@dataclass(frozen=True)
class Point:
    """One run: a scheme, in a case, with a seed."""

    case: str
    scheme: str
    """As typed."""
    scheme_spec: str
    settings: Settings
    seed: int
    directory: str
    files: dict[str, str]
    """The path of each file that the specs name, and its copy's name among the results."""
    warnings: tuple[str, ...]
    work: int
    """A rough measure of how long it takes."""
    threads: int = 1
    """For `packet`. No result depends on it."""

    @property
    def is_live(self) -> bool:
        """Whether it moves real packets, and so must have the machine to itself."""
        return self.settings.is_live

    @property
    def key(self) -> str:
        """A hash of all that decides the result, wherever the input files lie."""
        stored = self.reading_from("")
        unset = {key for key in _LATER_SETTINGS if getattr(stored.settings, key) is None}
        deciding = [
            stored.scheme_spec,
            stored.settings.model_dump(exclude=unset),
            self.seed,
            _VERSION,
        ]
        return hashlib.sha256(json.dumps(deciding).encode()).hexdigest()[:16]

    def trial(self) -> Trial:
        """What the engine is given."""
        scheme = load_scheme(self.scheme_spec)
        together = stored_with(scheme) if self.files else {}
        for path, name in self.files.items():
            if (together.get(path) or stored_name(Path(path))) != name:
                what = f"{path}, or a file that it brings," if path in together else path
                raise ManypathError(f"{what} has changed since the experiment began")
        with readers_warnings():  # the plan has them already
            return replace(build_trial(self.settings, scheme, self.seed), threads=self.threads)

    def reading_from(self, prefix: str) -> "Point":
        """The same point, with specs that name the copies of its files behind `prefix`."""
        if not self.files:
            return self

        def move(path: Path) -> str:
            return prefix + self.files[str(path)]

        return replace(
            self,
            scheme_spec=replace_files(self.scheme_spec, move),
            settings=_with_files(self.settings, move),
            files={},
        )


@dataclass
class Plan:
    """The points, and the experiment as it is kept beside their results."""

    stored: Experiment
    points: list[Point] = field(default_factory=list)
    keys: dict[str, str] = field(default_factory=dict)
    """Each point's key, by its directory."""
    warnings: list[str] = field(default_factory=list)


def make_plan(experiment: Experiment) -> Plan:
    """Check every case with its first seed, and list the points."""
    overall = experiment.overall
    typed = list(dict.fromkeys(name for case in experiment.cases for name in case.schemes))
    if overall.baseline is not None and overall.baseline not in typed:
        raise InputError(f"--baseline: {unknown('scheme', overall.baseline, typed)}")
    plan, cases = Plan(experiment), []
    store, load = cache(stored_name), cache(load_scheme)

    def keep(files: dict[str, str], path: Path) -> str:
        return files.setdefault(str(path), store(path))

    folders = _folder_names({case.label: case.label for case in experiment.cases})
    for case in experiment.cases:
        settings, warnings = settle(case.settings)
        may_skip = overall.skip_unsupported
        with readers_warnings() as noted:
            trial = build_trial(settings, load(next(iter(case.schemes.values()))), overall.seed)
            where = trial.topology, trial.transport
            schemes = {
                name: spec
                for name, spec in case.schemes.items()
                if can_run(load(spec), settings.engine, may_skip, plan.warnings, *where)
            }
        if not schemes:
            raise ManypathError(f"no scheme is left to run: {'; '.join(plan.warnings)}")
        warnings += noted + _idle_failures(settings, trial)
        shared: dict[str, str] = {}
        stored_settings = _with_files(settings, partial(keep, shared))
        files = {name: shared | stored_with(load(spec)) for name, spec in schemes.items()}
        kept = {name: replace_files(s, partial(keep, files[name])) for name, s in schemes.items()}
        cases.append(Case(case.label, stored_settings, kept))
        folder = f"{folders[case.label]}/" if len(experiment.cases) > 1 else ""
        names = _folder_names({name: _without_folders(spec) for name, spec in schemes.items()})
        work = len(trial.flows) + 10 * len(trial.topology.links)
        if settings.engine == "packet":
            work += _segments(trial) // _SEGMENTS_PER_UNIT_OF_WORK
            for spec in schemes.values():
                limits.check(replace(trial, scheme=load(spec)))
        plan.points += [
            Point(
                *(case.label, name, spec, settings, seed, f"{folder}{names[name]}-{seed}"),
                *(files[name], tuple(warnings), work),
            )
            for seed in overall.seeds
            for name, spec in schemes.items()
        ]
    renamed = {name: spec for case in cases for name, spec in case.schemes.items()}
    baseline = renamed.get(overall.baseline or "")
    plan.stored = Experiment(overall.model_copy(update={"baseline": baseline}), tuple(cases))
    plan.keys = {point.directory: point.key for point in plan.points}
    return plan


def _segments(trial: Trial) -> int:
    flows, topology = trial.flows, trial.topology
    most_bytes = trial.duration_s * topology.rates_bps[topology.host_uplinks[flows.src]] / 8
    sizes = np.where(flows.size_bytes < 0, most_bytes, flows.size_bytes)
    return int(sizes.sum() / topology.frame_bytes)


def _idle_failures(settings: Settings, trial: Trial) -> list[str]:
    warnings, end_s = [], trial.duration_s + trial.drain_s
    for text, failure in zip(settings.fail, trial.failures, strict=True):
        if failure.start_s >= end_s:
            when = f"the run ends at {trial.origin_s + end_s:.13g} s"
            warnings.append(f"--fail {text} has no effect: {when}")
        elif failure.end_s <= 0:
            when = f"the first flow starts at {trial.origin_s:.13g} s"
            warnings.append(f"--fail {text} has no effect: {when}")
    return warnings


def _with_files(settings: Settings, move: Callable[[Path], str]) -> Settings:
    specs = settings.model_dump(include=set(FILE_SETTINGS), exclude_none=True)
    return settings.model_copy(update={k: replace_files(v, move) for k, v in specs.items()})


def _without_folders(spec: str) -> str:
    return replace_files(spec, lambda path: path.stem)


def _folder_names(wanted: dict[str, str]) -> dict[str, str]:
    """A safe name for each label. They differ even on a file system that ignores case."""
    names: dict[str, str] = {}
    taken = {"inputs", "figures"}
    for label, text in wanted.items():
        stem = _UNSAFE.sub("_", text).strip("._-=@+")[:_LONGEST_NAME] or "case"
        name, number = stem, 1
        while name.lower() in taken:
            number += 1
            name = f"{stem}_{number}"
        taken.add(name.lower())
        names[label] = name
    return names
