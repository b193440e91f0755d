"""From a workload's description to its flows. The flows depend on the arguments alone."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, Field

from manypath.arrays import Ints
from manypath.errors import InputError
from manypath.text.files import (
    check_format,
    exists,
    find_file,
    located,
    parse_document,
    read_text,
    warn,
)
from manypath.text.spec import Options, parse_spec, unknown
from manypath.text.units import Seconds, format_time
from manypath.topology.draft import with_unlimiting_hosts
from manypath.topology.model import Topology
from manypath.topology.racks import outward_rates_bps
from manypath.workload import sizes as size_specs
from manypath.workload.arrivals import LogNormalGaps, OnOff, OpenLoop, Poisson
from manypath.workload.closed import Closed
from manypath.workload.destinations import Destinations, Scattered
from manypath.workload.flowfiles import read_flow_list
from manypath.workload.jobs import background
from manypath.workload.jobs.flows import job_flows
from manypath.workload.limits import check_flow_count
from manypath.workload.matrix import lay_pattern
from manypath.workload.model import UNBOUNDED, FlowSet
from manypath.workload.patterns import PATTERNS, RackToRack
from manypath.workload.sizes import Sizes, load_sizes
from manypath.workload.traces.chakra_files import trace_files
from manypath.workload.traces.reading import find_trace

FORMAT = 1
DEFAULT_LOAD = 0.5

_SpecText = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, Path) else v)]
_CHUNK = 2**20
"""Destinations are drawn for this many flows at a time, to bound the memory that it takes."""


class Once(Options):
    """Each pair of the pattern carries one flow, from time 0."""

    within: Seconds = Field(0.0, ge=0, le=1e9)
    """Above 0, each starts at a random time up to this."""


ARRIVALS: dict[str, type[Options]] = {
    "once": Once,
    "poisson": Poisson,
    "lognormal": LogNormalGaps,
    "onoff": OnOff,
    "closed": Closed,
}


class Workload(Options):
    """The traffic of a run, as specs."""

    pattern: _SpecText | None = None
    """Left out, `stride`."""
    sizes: _SpecText | None = None
    """Left out, flows are unbounded."""
    arrivals: str | None = None
    """Left out, `poisson` where there are sizes, and otherwise `once`."""
    load: Annotated[float, Field(gt=0, le=10)] | None = None
    """The share of each sender's link rate that it offers, headers included."""
    flows: _SpecText | None = None
    """A flow list or a trace. All the above is then its background, if any is given."""
    collective: Annotated[
        tuple[str, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)
    ] = ()
    """Jobs that run at once, in place of `flows`."""

    @property
    def has_background(self) -> bool:
        """Whether generated traffic runs beside a flow list or jobs."""
        generated = self.pattern, self.sizes, self.arrivals, self.load
        return any(generated) and (self.flows is not None or bool(self.collective))


def load_workload(path: str | Path) -> Workload:
    """Read a workload file. Files that it names are looked for beside it first."""
    found = find_file(path, "traffic", "workload")
    document = parse_document(read_text(found), found)
    check_format(document, FORMAT, found)
    del document["format"]
    for key, built_in in (("pattern", PATTERNS), ("sizes", size_specs.BUILT_IN), ("flows", ())):
        if isinstance(text := document.get(key), str):
            name = text.strip().partition(":")[0]
            is_trace = key == "flows" and trace_files(found.parent / name)
            if name not in built_in and (is_trace or exists(found.parent / name)):
                document[key] = str(found.parent / text.strip())
    for key in document.keys() - Workload.model_fields.keys():
        raise InputError(f"{found}: {unknown('key', key, Workload.model_fields)}")
    with located(found):
        return Workload.model_validate(document)


def prepare_topology(topology: Topology, workload: Workload) -> Topology:
    """Return the topology to run on: for `rack-to-rack`, one whose hosts' links never limit."""
    if not workload.pattern or PATTERNS.get(parse_spec(workload.pattern).name) is not RackToRack:
        return topology
    return topology.with_cables(with_unlimiting_hosts(topology.stated.cables, topology.hosts))


def make_flows(
    topology: Topology, workload: Workload, duration_s: float, seed: int, wire_factor: float = 1.0
) -> FlowSet:
    """Make a run's flows. `wire_factor` is the bytes on a link for each byte of payload.

    Over an infinite duration, a background lasts for as long as its foreground is likely to.
    """
    if workload.collective and workload.flows is not None:
        raise InputError("a run has jobs or a flow list, and not both: leave out flows")
    if workload.has_background and workload.sizes is None:
        stated = (key for key in ("pattern", "arrivals", "load") if getattr(workload, key))
        what = "a collective" if workload.collective else "a flow list"
        raise InputError(
            f"without sizes for a background, {what} is the whole workload: leave out "
            f"{' and '.join(stated)}, or add sizes such as --sizes websearch"
        )
    if workload.collective:
        foreground = job_flows(topology, workload.collective, seed)
    elif workload.flows is not None:
        foreground = _listed_flows(workload.flows, topology, duration_s, seed)
    else:
        return _generated(topology, workload, duration_s, seed, wire_factor)
    if not workload.has_background:
        return foreground
    lasts_s = duration_s
    if duration_s == math.inf:
        lasts_s = background.long_enough_s(foreground, topology)
        warn(f"with no --duration, the background's flows start for {format_time(lasts_s)}")
    generated = _generated(topology, workload, lasts_s, seed, wire_factor)
    return background.over(foreground, generated, lasts_s)


def _generated(
    topology: Topology, workload: Workload, duration_s: float, seed: int, wire_factor: float
) -> FlowSet:
    if not 0 < duration_s < math.inf:
        raise InputError(f"the duration must be above zero and finite, not {duration_s}")
    sizes = None if workload.sizes is None else load_sizes(workload.sizes)
    for note in sizes.notes if sizes else ():
        warn(f"{workload.sizes}: {note}")
    arrivals = _arrivals(workload)
    many_flows = not isinstance(arrivals, Once)
    pattern = workload.pattern or "stride"
    destinations = lay_pattern(pattern, topology, seed, many_flows)
    time_rng, size_rng, place_rng = np.random.default_rng([seed, *b"flows"]).spawn(3)
    senders = np.flatnonzero(destinations.full_load_bps).astype(np.int32)

    if isinstance(arrivals, Closed):
        uplinks_bps = prepare_topology(topology, workload).rates_bps[topology.host_uplinks[senders]]
        flows = arrivals.chains(uplinks_bps, sizes, duration_s, wire_factor, size_rng)
        src = senders[flows.src]
        return replace(flows, src=src, dst=_draw(destinations, src, flows.size_bytes, place_rng))

    if isinstance(arrivals, OpenLoop) and sizes:
        if arrivals.flows_per_s is None:
            load = _load(workload, pattern, destinations, topology)
            flow_bits = 8 * sizes.mean_bytes(wire_factor) * wire_factor
            flows_per_s = load * destinations.full_load_bps[senders] / flow_bits
        else:
            flows_per_s = np.full(len(senders), arrivals.flows_per_s)
        check_flow_count(float(flows_per_s.sum()) * duration_s)
        start_s, places = arrivals.starts(flows_per_s, duration_s, time_rng)
        src, size_bytes = senders[places], sizes.draw(len(places), size_rng, wire_factor)
        return FlowSet.of(start_s, src, _draw(destinations, src, size_bytes, place_rng), size_bytes)

    flows = _one_for_each_pair(destinations, sizes, wire_factor, size_rng, place_rng)
    if not (isinstance(arrivals, Once) and arrivals.within):
        return flows
    if arrivals.within >= duration_s:
        raise InputError(f"{workload.arrivals}: within must be under the run's {duration_s:g} s")
    start_s = time_rng.random(len(flows)) * arrivals.within
    return replace(flows, start_s=start_s - start_s.min(initial=arrivals.within)).reordered(
        np.argsort(start_s)
    )


def _listed_flows(spec: str, topology: Topology, duration_s: float, seed: int) -> FlowSet:
    if trace := find_trace(spec):
        return trace.on(topology, seed)
    listed = read_flow_list(spec)
    flows = listed.on(topology)
    for note in listed.notes:
        warn(f"{spec}: {note}")
    if late := np.count_nonzero(flows.start_s >= duration_s):
        warn(f"{spec}: {late} of {len(flows)} flows would start after the run's {duration_s:g} s")
    is_tied = not flows.leads.all() or flows.opener is not None
    is_job = is_tied and (flows.size_bytes != UNBOUNDED).all()
    return replace(flows, job=np.zeros(len(flows), np.int32)) if is_job else flows


def _arrivals(workload: Workload) -> Options:
    """The workload's arrivals, refusing any setting that they would ignore."""
    spec = parse_spec(workload.arrivals or ("poisson" if workload.sizes else "once"))
    if spec.name not in ARRIVALS:
        raise InputError(unknown("kind of arrivals", spec.name, ARRIVALS))
    arrivals = spec.options(ARRIVALS[spec.name])
    if isinstance(arrivals, OpenLoop) and workload.sizes is None:
        raise InputError(f"{spec.name} arrivals need sizes, such as --sizes websearch")
    if workload.load is not None:
        if workload.sizes is None:
            raise InputError("a load needs sizes, such as --sizes websearch")
        if not isinstance(arrivals, OpenLoop) or arrivals.flows_per_s is not None:
            raise InputError(f"the arrivals '{spec.text}' set the load themselves: leave it out")
    return arrivals


def _load(workload: Workload, pattern: str, laid: Destinations, topology: Topology) -> float:
    """What multiplies the pattern's full load. A matrix file has rates of its own."""
    if parse_spec(pattern).name in PATTERNS:
        return workload.load or DEFAULT_LOAD
    if workload.load is None:
        return 1.0
    busiest = np.max(laid.full_load_bps / outward_rates_bps(topology)[0])
    return workload.load / float(busiest)


def _draw(laid: Destinations, src: Ints, size_bytes: Ints, rng: np.random.Generator) -> Ints:
    dst = np.empty(len(src), dtype=np.int32)
    for first in range(0, len(src), _CHUNK):
        rows = slice(first, first + _CHUNK)
        dst[rows] = laid.draw(src[rows], size_bytes[rows], rng)
    return dst


def _one_for_each_pair(
    laid: Destinations,
    sizes: Sizes | None,
    wire_factor: float,
    size_rng: np.random.Generator,
    place_rng: np.random.Generator,
) -> FlowSet:
    if isinstance(laid, Scattered) and laid.every_pair:
        check_flow_count(len(laid.rings.members) ** 2)
    src, dst = laid.pairs(place_rng)
    if not sizes:
        return FlowSet.of(0.0, src, dst, UNBOUNDED)
    size_bytes = sizes.draw(len(src), size_rng, wire_factor)
    if isinstance(laid, Scattered) and not laid.every_pair:
        dst = laid.draw(src, size_bytes, place_rng)  # the choice may depend on the size
    return FlowSet.of(0.0, src, dst, size_bytes)
