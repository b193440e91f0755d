"""From a spec to a flow list, in whichever format its file has."""

from dataclasses import replace
from typing import Literal

import numpy as np

from manypath.errors import InputError
from manypath.text.files import find_file
from manypath.text.formats import SavedFile, not_recognised, recognise
from manypath.text.spec import Options, parse_spec
from manypath.topology.formats.table import refuse_topology
from manypath.workload.distributions import MAX_FLOW_BYTES
from manypath.workload.flowformats import coflow, columns, floodns, hpcc, htsim
from manypath.workload.flowformats.listed import FlowList
from manypath.workload.limits import check_flow_count
from manypath.workload.sizes import Scale
from manypath.workload.traces import reading
from manypath.workload.traces.reading import find_trace

FORMATS = (htsim.HTSIM, columns.CSV, hpcc.HPCC, coflow.COFLOW, floodns.FLOODNS)


class _FileOptions(Options):
    time: Literal["s", "ms", "us", "ns", "ps"] | None = None
    """The unit of start times that have none."""
    scale: Scale = 1.0
    """Multiplies the sizes."""


def read_flow_list(text: str) -> FlowList:
    """Read the file that a spec names, recognising its format by its content."""
    spec = parse_spec(text)
    if trace := find_trace(text):
        raise InputError(f"{trace.path}: this is a job's trace ({trace.format}), and no flow list")
    path = find_file(spec.name, "traffic", "flow list")
    options = spec.options(_FileOptions)
    file = SavedFile(path)
    if (found := recognise(file, FORMATS)) is None:
        refuse_topology(file)
        traces = "; ".join(f"a trace of {name}" for name in reading.FORMATS)
        raise InputError(f"{not_recognised(file, FORMATS, 'flow list')}; {traces}")
    flows = found.read(file, options.time)
    check_flow_count(len(flows.src))
    if not flows.src:
        raise InputError(f"{path}: there are no flows")
    scaled = np.clip(np.rint(flows.size_bytes * options.scale), 1, MAX_FLOW_BYTES).astype(np.int64)
    return replace(flows, size_bytes=np.where(flows.size_bytes > 0, scaled, flows.size_bytes))
