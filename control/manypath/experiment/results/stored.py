"""Stored results, read back."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from manypath.arrays import Floats
from manypath.degradation import Degradation, Health
from manypath.errors import InputError
from manypath.experiment.figures.metrics import FlowTable
from manypath.experiment.figures.timeline import Timeline
from manypath.experiment.results.storage import FORMAT, read_json
from manypath.topology.model import Cable, Topology
from manypath.trial import PathSamples, Paused

MANIFEST = "manifest.json"


class Run:
    """One scheme's results in one case, with one seed."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.record = read_json(folder / "run.json", "summary", "settings", "versions")
        """All of run.json: the settings, the versions and the scheme's options."""
        self.summary: dict[str, Any] = self.record["summary"]
        """The run's line in summary.json."""
        self.scheme: str = self.summary["scheme"]
        self.case: str = self.summary["case"]
        self.seed: int = self.summary["seed"]
        self.error: str | None = self.summary["error"]

    def __repr__(self) -> str:
        return f"<Run {self.summary['directory']}>"

    @property
    def series(self) -> dict[str, list[list[float]]]:
        """Up to 500 `[time, value]` points of each series. series.csv holds them all."""
        return dict(self.record.get("series", {}))

    @property
    def window_s(self) -> tuple[float, float]:
        """When the window opened and closed, on the clock of `series` and `link_bytes`."""
        opens_s, closes_s = self.record.get("window_s") or (0.0, self.summary["measured_s"])
        return opens_s, closes_s

    def flows(self) -> FlowTable:
        """Every flow that started, with its times as in flows.csv."""
        is_first_format = self.record["format"] == FORMAT
        names = [column.name for column in fields(FlowTable)]
        if is_first_format:
            names = names[: names.index("in_window")]
        return FlowTable(*self._arrays(*names))

    def link_bytes(self) -> tuple[Floats, Floats]:
        """The times of the samples, and `[sample, link]`: the bytes that had crossed by then."""
        times_s, crossed = self._arrays("sample_times_s", "link_bytes")
        return times_s, crossed

    def path_samples(self) -> PathSamples | None:
        """On `packet`: up to some 3,000 packets of one connection, whose first flow is `row`."""
        if not self.record.get("has_path_samples"):
            return None
        names = "flow", "sent_s", "paths", "path", "fate"
        row, sent_s, paths, path_of, fates = self._arrays(*(f"watched_{name}" for name in names))
        return PathSamples(int(row), sent_s, paths[path_of], fates)

    def paused(self) -> Paused | None:
        """Where PFC paused any link: which, and for how long by each time of `link_bytes`."""
        if not self.summary.get("counters", {}).get("paused_links"):
            return None
        return Paused(*self._arrays(*(f"paused_{name}" for name in Paused._fields)))

    def timeline(self) -> Timeline | None:
        """Of a job that finished: each message and computation, and the critical path."""
        if not self.record.get("has_timeline"):
            return None
        return Timeline(*self._arrays(*(f"timeline_{name}" for name in Timeline._fields)))

    @cached_property
    def topology(self) -> Topology:
        """The network exactly as it ran."""
        keys = ("hosts", "switches", "cables", "pods")
        stored = read_json(self.folder / "network.json", *keys)
        stored["cables"] = [Cable(**cable) for cable in stored["cables"]]
        name, forwarding = self.record["settings"]["topo"], stored.get("forwarding", ())
        hosts, switches, cables, pods = (stored[key] for key in keys)
        return Topology(name, hosts, switches, cables, pods, forwarding)

    @cached_property
    def health(self) -> Health:
        """The links' real rates and losses, on the clock of `link_bytes`."""
        stored = self.record.get("degradations", ())
        ends = ({"end_s": math.inf} if each["end_s"] is None else {} for each in stored)
        return Health(
            self.topology, (Degradation(**a | b) for a, b in zip(stored, ends, strict=True))
        )

    def _arrays(self, *names: str) -> list[Any]:
        path = self.folder / "arrays.npz"
        try:
            with np.load(path) as stored:
                return [stored[name] for name in names]
        except (OSError, ValueError, KeyError, EOFError, BadZipFile) as error:
            raise InputError(f"{path}: cannot be read: {error}") from None


@dataclass(frozen=True)
class Results:
    """The runs in a results folder, in the order in which they were planned."""

    folder: Path
    title: str | None
    baseline: str | None
    rank_by: str | None
    runs: list[Run]
    warnings: list[str]
    """Those about the whole experiment. Each run has its own too."""

    def __repr__(self) -> str:
        return f"<Results {self.folder}: {len(self.runs)} runs>"

    @property
    def failed(self) -> list[Run]:
        """The runs that ended with an error. Rankings leave them out."""
        return [run for run in self.runs if run.error]

    def rows(self) -> list[dict[str, Any]]:
        """One summary per run, as `pandas.DataFrame` takes them."""
        return [run.summary for run in self.runs]


def load_results(folder: str | Path) -> Results:
    """Read the results that a run left in `folder`, also if it was interrupted."""
    folder = Path(folder)
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder}: holds no results: there is no {MANIFEST} in it")
    keys = ("title", "baseline", "rank_by", "points", "warnings")
    title, baseline, rank_by, points, warnings = map(read_json(folder / MANIFEST, *keys).get, keys)
    runs = [Run(folder / name) for name in points or () if (folder / name).is_dir()]
    warnings = list(warnings or ())
    if waiting := len(points or ()) - len(runs):
        warnings.append(f"{waiting} of {waiting + len(runs)} runs are not done: use --resume")
    return Results(folder, title, baseline, rank_by, runs, warnings)
