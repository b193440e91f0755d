"""From a spec to who sends to whom, and to the traffic matrix that this makes."""

import numpy as np

from manypath.arrays import Floats
from manypath.errors import InputError
from manypath.text.files import located
from manypath.text.spec import parse_spec
from manypath.topology.model import Topology
from manypath.workload.destinations import Destinations, stated_racks
from manypath.workload.limits import MAX_MATRIX_RACKS
from manypath.workload.matrixfiles import read_demands
from manypath.workload.patterns import PATTERNS


def load_matrix(spec: str, topology: Topology, seed: int = 1) -> Floats:
    """Return the bit/s from rack to rack: a file's own, or a pattern's at load 1.

    Traffic within a rack crosses no link between switches, so the diagonal is zero. The NIC of a
    host with several links is a rack here: `between_stated_racks` adds those up.
    """
    if len(topology.racks) > MAX_MATRIX_RACKS:
        raise InputError(f"{topology.name}: a matrix is limited to {MAX_MATRIX_RACKS:,} racks")
    matrix = lay_pattern(spec, topology, seed, many_flows=False).rack_matrix()
    np.fill_diagonal(matrix, 0)
    return matrix


def between_stated_racks(topology: Topology, matrix_bps: Floats) -> Floats:
    """A matrix of `load_matrix`, for the racks that users know."""
    homes, summed = stated_racks(topology), np.zeros((len(topology.stated.racks),) * 2)
    np.add.at(summed, (homes[:, None], homes), matrix_bps)
    np.fill_diagonal(summed, 0)
    return summed


def lay_pattern(text: str, topology: Topology, seed: int, many_flows: bool) -> Destinations:
    """Lay a built-in pattern or a matrix file over a topology."""
    spec = parse_spec(text)
    if spec.name not in PATTERNS:
        return read_demands(text).on(topology)
    pattern = spec.options(PATTERNS[spec.name])
    with located(f"{text} on {topology.name}"):
        if len(topology.hosts) < 2:
            raise ValueError("traffic needs two hosts")
        return pattern.lay(topology, np.random.default_rng([seed, *b"pattern"]), many_flows)
