"""From a spec to the demands of a traffic matrix, in whichever format its file has."""

from dataclasses import replace

from manypath.errors import InputError
from manypath.text.files import find_file, warn
from manypath.text.formats import SavedFile, not_recognised, recognise
from manypath.text.spec import parse_spec
from manypath.topology.formats.table import refuse_topology
from manypath.topology.limits import MAX_RATE_BPS
from manypath.workload.matrixformats import columns, grid, lines, repetita, sndlib
from manypath.workload.matrixformats.demands import Demands, MatrixOptions
from manypath.workload.patterns import PATTERNS

FORMATS = (repetita.REPETITA, sndlib.SNDLIB, columns.CSV, lines.LINES, grid.GRID)


def read_demands(text: str) -> Demands:
    """Read the file that a spec names, recognising its format by its content."""
    spec = parse_spec(text)
    path = find_file(spec.name, "traffic", "pattern", PATTERNS)
    options, file = spec.options(MatrixOptions), SavedFile(path)
    found = recognise(file, FORMATS)
    if options.matrix or options.hosts:
        if found not in (None, lines.LINES, grid.GRID):
            raise InputError(f"{text}: matrix and hosts are options of one matrix to a line")
        found = lines.LINES
    if found is None:
        refuse_topology(file)
        raise not_recognised(file, FORMATS, "traffic matrix")
    demands = found.read(file, options)
    if not 0 < float(demands.rates_bps.max(initial=0)) * options.scale <= MAX_RATE_BPS:
        raise InputError(
            f"{path}: the largest demand must be above 0, up to {MAX_RATE_BPS:g} bit/s"
        )
    for note in demands.notes:
        warn(f"{text}: {note}")
    return replace(demands, rates_bps=demands.rates_bps * options.scale)
