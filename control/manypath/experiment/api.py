"""What `import manypath` offers for running experiments."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from manypath.experiment.results.stored import Results, load_results
from manypath.experiment.running.sweep import run_experiment
from manypath.experiment.settings.experiments import Experiment, load_experiment
from manypath.topology.formats.graphs.objects import graph_json, graph_name, is_graph
from manypath.topology.model import DEFAULT_MTU, Topology
from manypath.topology.native import topology_to_dict


def run(
    experiment: str | Path | None = None,
    *,
    out: str | Path | None = None,
    jobs: int | None = None,
    cluster: str | None = None,
    resume: bool = False,
    report: bool = True,
    threads: int | None = None,
    **settings: Any,
) -> Results:
    """As `manypath run`. `settings` are an experiment file's keys, and override the file's.

    `topo` may also be a networkx graph, a `Topology`, or a list that holds some.
    A run that fails raises nothing: see `Results.failed`.
    """
    if isinstance(topo := settings.get("topo"), Topology) and topo.mtu != DEFAULT_MTU:
        settings.setdefault("mtu", topo.mtu)
    folder = None if out is None else Path(out)
    with TemporaryDirectory(prefix="manypath-") as scratch:
        names: dict[str, str] = {}
        settings["topo"] = _as_specs(settings.get("topo"), Path(scratch), names)
        planned = load_experiment(None if experiment is None else Path(experiment), **settings)
        results = run_experiment(
            _labelled(planned, names),
            folder,
            jobs=jobs,
            cluster=cluster,
            resume=resume,
            threads=threads,
        )
    if report:
        write_report(results)
    return results


def write_report(
    results: Results | str | Path,
    all_figures: bool = False,
    plot: str | Sequence[str] | None = None,
) -> Path:
    """Write report.html and its figures beside the results, and return the page's path.

    `plot` names the schemes to plot beside the baseline, or is "all". The default is the leaders.
    """
    from manypath.experiment.report import page  # matplotlib is slow to import

    stored = results if isinstance(results, Results) else load_results(results)
    return page.write_report(stored, all_figures, plot)


def _as_specs(topo: Any, scratch: Path, names: dict[str, str]) -> object:
    """Save each graph as a file, which workers can read and of which the results keep a copy.

    `names` gets each file's path, and what its case is to be called.
    """
    if isinstance(topo, list | tuple):
        return [_as_specs(each, scratch, names) for each in topo]
    if isinstance(topo, Topology):
        name, text = topo.name, json.dumps(topology_to_dict(topo))
    elif is_graph(topo):
        name, text = graph_name(topo), graph_json(topo)
    else:
        return topo
    number = len(names) + 1
    path = scratch / f"graph{number}.json"
    path.write_text(text)
    names[str(path)] = f"{name} {number}" if name in names.values() or name == "graph" else name
    return str(path)


def _labelled(experiment: Experiment, names: dict[str, str]) -> Experiment:
    """A label names a case's folder, so it must be the same when the run is resumed."""
    cases = []
    for case in experiment.cases:
        path = case.settings.topo
        cases.append(replace(case, label=case.label.replace(path, names.get(path, path))))
    return replace(experiment, cases=tuple(cases))
