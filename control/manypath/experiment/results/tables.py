"""The CSV files of a run."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.experiment.figures.metrics import PARTS, FlowTable
from manypath.topology.model import Topology

_ROWS_AT_ONCE = 100_000
_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def text_cell(text: str) -> str:
    """Quote a name for CSV, with an apostrophe before what a spreadsheet would calculate."""
    if text.lstrip(" ").startswith(_FORMULA_MARKS):
        text = f"'{text}"
    if any(mark in text for mark in ',";\t\r\n'):
        text = '"' + text.replace('"', '""') + '"'
    return text


def write_flows(
    path: Path, topology: Topology, flows: FlowTable, routes: Ints, background: int | None = None
) -> None:
    """Write flows.csv. `routes` has a row for every flow of the workload, started or not.

    In mixed traffic the first `background` of those are the background's.
    """
    parts = np.array([f",{part}" * (background is not None) for part in PARTS], dtype=object)
    # Thirteen digits of a Unix time would end at milliseconds.
    form = "%.13g" if flows.start_s.max(initial=0) < 1e4 else "%r"
    hosts = np.array([text_cell(host) for host in topology.hosts], dtype=object)
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(f"id,src,dst,bytes,start,finish,delivered,path{',part' * bool(parts[0])}\n")
        for first in range(0, len(flows), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            sizes = flows.size_bytes[rows].astype(object)
            sizes[flows.size_bytes[rows] < 0] = ""
            columns = (
                *(flows.id[rows], hosts[flows.src[rows]], hosts[flows.dst[rows]], sizes),
                *(_numbers(flows.start_s[rows], form), _numbers(flows.finish_s[rows], form)),
                *(flows.delivered_bytes[rows], _paths(topology, routes[flows.id[rows]])),
                parts[(flows.id[rows] < (background or 0)).astype(int)],
            )
            cells = zip(*(column.tolist() for column in columns), strict=True)
            file.writelines(map("%d,%s,%s,%s,%s,%s,%d,%s%s\n".__mod__, cells))


def write_links(path: Path, topology: Topology, total_bytes: Floats, utilisation: Floats) -> None:
    """Write links.csv: each direction of each cable, with what crossed it."""
    cells = {node: text_cell(topology.stated_name(node)) for node in topology.nodes}
    rows = (
        f"{link.id},{cells[link.src]},{cells[link.dst]},{link.src_port},{link.dst_port},"
        f"{link.rate_bps:.13g},{link.delay_s:.13g},{crossed:.0f},"
        + ("" if math.isnan(share) else f"{share:.9g}")
        for link, crossed, share in zip(topology.links, total_bytes, utilisation, strict=True)
        if link.id < 2 * len(topology.stated.cables)
    )
    _write(path, "id,src,dst,src_port,dst_port,rate_bps,delay_s,bytes,utilisation", rows)


def write_series(path: Path, series: dict[str, list[tuple[float, float]]]) -> None:
    """Write series.csv: what the scheme recorded."""
    rows = (
        f"{cell},{time_s:.13g},{value:.13g}"
        for name, points in series.items()
        for cell in [text_cell(name)]
        for time_s, value in points
    )
    _write(path, "name,time,value", rows)


def _write(path: Path, header: str, rows: Iterable[str]) -> None:
    path.write_text("\n".join([header, *rows, ""]), encoding="utf-8", newline="")


def _numbers(values: Floats, form: str) -> np.ndarray:
    cells = np.array(list(map(form.__mod__, values.tolist())), dtype=object)
    cells[np.isnan(values)] = ""
    return cells


def _paths(topology: Topology, routes: Ints) -> np.ndarray:
    """Each route's node names. Adding strings a hop at a time keeps the loop inside numpy."""
    ends = [tuple(map(topology.stated_name, (link.src, link.dst))) for link in topology.links]
    heads = np.array([src for src, _ in ends] + [""], dtype=object)
    steps = np.array([f" {dst}" * (dst != src) for src, dst in ends] + [""], dtype=object)
    cells = heads[routes[:, 0]] if routes.shape[1] else np.full(len(routes), "", dtype=object)
    for hop in routes.T[(routes >= 0).any(axis=0)]:
        cells = cells + steps[hop]  # the padding, -1, picks the empty string
    if any(text_cell(node) != node for node in topology.nodes):
        cells = np.array([text_cell(cell) for cell in cells], dtype=object)
    return cells
