"""What `manypath show flows` says of a job's trace."""

from collections import Counter
from typing import Any

import numpy as np

from manypath.experiment.figures.steps import computing_s
from manypath.experiment.settings.experiments import Settings
from manypath.topology.islands import host_islands
from manypath.topology.load import load_topology
from manypath.topology.model import Topology
from manypath.workload.jobs.schedule import COLLECTIVE, COMPUTATION, OPERATIONS
from manypath.workload.traces.reading import Trace


def trace_facts(trace: Trace, topology: Topology | None) -> tuple[dict[str, Any], list[str]]:
    """Its totals and its notes. A file with no count of ranks gets the hosts of a default run."""
    schedule = trace.schedule(
        len((topology or load_topology(Settings.model_fields["topo"].default)).hosts)
    )
    flows = trace.on(topology, 1, schedule) if topology else trace.among_ranks(schedule)
    steps, operations = schedule.steps, Counter[str]()
    joins = steps.kind == COLLECTIVE
    sizes = np.array([len(ranks) for ranks in schedule.groups], float)[steps.peer[joins]]
    for number, count in enumerate(np.bincount(steps.tag[joins], 1 / sizes).tolist()):
        operations[OPERATIONS[number]] = round(count)
    facts = {
        "read_as": schedule.format,
        "ranks": schedule.ranks,
        "flows": len(flows),
        "hosts": len(np.union1d(flows.src, flows.dst)),
        "total_bytes": sum(flows.size_bytes.tolist()),
        "empty_flows": int(np.count_nonzero(flows.size_bytes == 0)),
        "connections": int(np.count_nonzero(flows.openers() == np.arange(len(flows)))),
        "collectives": dict(+operations),
        "computations": int(np.count_nonzero((steps.kind == COMPUTATION) & (steps.takes_s > 0))),
    }
    notes = schedule.notes
    del schedule, steps
    facts["compute_s"] = computing_s(flows)
    if topology:
        parts = host_islands(topology)
        facts["flows_without_a_path"] = int(np.sum(parts[flows.src] != parts[flows.dst]))
    return facts, notes
