"""The demands in an SNDlib file."""

import numpy as np

from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile
from manypath.text.tables import Row, Table
from manypath.topology.formats.sndlib import is_sndlib, read_network
from manypath.workload.matrixformats.demands import Demands, MatrixOptions, MatrixReader


def _read(file: SavedFile, options: MatrixOptions) -> Demands:
    network = read_network(file)
    if not network.demands:
        raise InputError(f"{file.source}: there are no demands")
    notes: list[str] = []
    unit_bps = network.unit_bps(file.source, notes)
    rates_bps = np.array([demand.amount * unit_bps for demand in network.demands])
    pairs = {(demand.source, demand.target) for demand in network.demands}
    if not any((b, a) in pairs for a, b in pairs):
        notes.append("no demand has an opposite, and each flows only from its source to its target")
    rows = [Row(demand.line, [demand.source, demand.target]) for demand in network.demands]
    table = Table(file.source, rows, None, [], "demand" if file.is_xml else "line")
    return Demands("SNDlib", table, rates_bps, notes=notes)


SNDLIB: Format[MatrixReader] = Format("SNDlib, native or XML", is_sndlib, _read)
