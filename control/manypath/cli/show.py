"""`manypath show`: what was understood of a spec or a file."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import typer

from manypath.cli.common import (
    JsonFlag,
    LinkDelayFlag,
    LinkRateFlag,
    SeedFlag,
    messages,
    parse_flag,
    print_json,
    results,
    topology_from_flags,
)
from manypath.text.files import readers_warnings
from manypath.text.spec import parse_spec, some
from manypath.text.units import format_rate, format_size, format_time, parse_rate, parse_time
from manypath.topology.islands import host_islands
from manypath.topology.load import explain_topology
from manypath.topology.model import Topology
from manypath.topology.native import topology_to_dict
from manypath.workload.distributions import Piecewise
from manypath.workload.flowfiles import read_flow_list
from manypath.workload.matrix import between_stated_racks, load_matrix
from manypath.workload.matrixfiles import read_demands
from manypath.workload.model import NO_FLOW, UNBOUNDED
from manypath.workload.patterns import PATTERNS
from manypath.workload.sizes import load_sizes
from manypath.workload.traces.reading import Trace, find_trace

FORMAT = 1

SpecArgument = Annotated[str, typer.Argument(metavar="SPEC", help="A built-in name, or a file.")]
OnTopoFlag = Annotated[
    str | None, typer.Option("--topo", metavar="SPEC", help="Also check it against this topology.")
]

_SHARES = (0.01, 0.1, 0.5, 0.9, 0.99)


def topo(
    spec: SpecArgument,
    link_rate: LinkRateFlag = None,
    link_delay: LinkDelayFlag = None,
    links: Annotated[bool, typer.Option("--links", help="List every link too.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show a topology's size and rates, and what had to be assumed."""
    rate_bps = parse_flag("--link-rate", parse_rate, link_rate)
    loaded = explain_topology(spec, rate_bps, parse_flag("--link-delay", parse_time, link_delay))
    topology, stated = loaded.topology, loaded.topology.stated
    own = slice(0, 2 * len(stated.cables), 2)
    rates_bps, delays_s = topology.rates_bps[own], topology.delays_s[own]
    between = np.array([topology.host_index.keys().isdisjoint((c.a, c.b)) for c in stated.cables])
    pairs = {frozenset((cable.a, cable.b)) for cable in stated.cables}
    assumed = [stated.cables[index] for index in loaded.assumed_rates]
    document: dict[str, Any] = {
        "read_as": loaded.format,
        "hosts": len(topology.hosts),
        "added_hosts": loaded.added_hosts,
        "switches": len(stated.switches),
        "racks": len(stated.racks),
        "pods": len(set(stated.pod_of.values())),
        "links": len(stated.cables),
        "switch_links": int(between.sum()),
        "parallel_links": len(stated.cables) - len(pairs),
        "asymmetric_links": int(np.count_nonzero(rates_bps != topology.rates_bps[1:][own])),
        "lossy_links": int(np.count_nonzero(topology.loss[own])),
        "highest_loss": float(topology.loss.max()),
        "hosts_with_several_links": sum(len(each) > 1 for each in stated.cables_of.values()),
        "forwarding_hosts": len(stated.forwarding),
        "islands": len(set(host_islands(topology).tolist())),
        "switch_link_rates": _tally(rates_bps[between].tolist()),
        "host_link_rates": _tally(rates_bps[~between].tolist()),
        "delay_range_s": [float(delays_s.min()), float(delays_s.max())],
        "assumed_rate_bps": assumed[0].rate_bps if assumed else None,
        "assumed_rate_links": [f"{cable.a}-{cable.b}" for cable in assumed],
    }
    lines = _topology_lines(document)
    if links:
        document["topology"] = topology_to_dict(topology)
    _show(document, lines, loaded.notes, as_json)
    if links and not as_json:
        _print_links(topology)


def sizes(spec: SpecArgument, as_json: JsonFlag = False) -> None:
    """Show a size distribution's mean and quantiles."""
    loaded = load_sizes(spec)
    quantiles = dict(zip(_SHARES, loaded.quantiles(np.array(_SHARES)).tolist(), strict=True))
    document: dict[str, Any] = {
        "mean_bytes": loaded.mean_bytes(),
        "quantiles_bytes": {str(share): size for share, size in quantiles.items()},
        "includes_headers": loaded.headers,
    }
    lines = {"mean": _exact_size(loaded.mean_bytes())}
    lines |= {f"{share:.0%} up to": format_size(size) for share, size in quantiles.items()}
    if isinstance(points := loaded.distribution, Piecewise):
        linear, step = (replace(points, steps=s).mean_bytes * loaded.scale for s in (False, True))
        largest = float(points.sizes_bytes[-1]) * loaded.scale
        document |= {
            "points": len(points.sizes_bytes),
            "steps": points.steps,
            "linear_mean_bytes": linear,
            "step_mean_bytes": step,
            "stated_mean_bytes": loaded.stated_mean_bytes,
            "largest_bytes": largest,
        }
        reading, other = ("as steps", linear) if points.steps else ("linear between them", step)
        lines["largest"] = format_size(largest)
        lines["points"] = f"{len(points.sizes_bytes)}, {reading}"
        lines["mean if linear" if points.steps else "mean as steps"] = _exact_size(other)
    if loaded.stated_mean_bytes is not None:
        lines["stated mean"] = _exact_size(loaded.stated_mean_bytes)
    if loaded.headers:
        lines["headers"] = "included in these sizes"
    _show(document, lines, loaded.notes, as_json)


def flows(spec: SpecArgument, topo: OnTopoFlag = None, as_json: JsonFlag = False) -> None:
    """Show the totals of a flow list, or of a job's trace."""
    if trace := find_trace(spec):
        return _show_trace(trace, topo, as_json)
    listed = read_flow_list(spec)
    sized = listed.size_bytes[listed.size_bytes != UNBOUNDED]
    document: dict[str, Any] = {
        "read_as": listed.format,
        "flows": len(listed.src),
        "hosts": len({*listed.src, *listed.dst}),
        "total_bytes": sum(sized.tolist()),
        "empty_flows": int(np.count_nonzero(sized == 0)),
        "unbounded_flows": len(listed.src) - len(sized),
        "chained_flows": int(np.count_nonzero(np.not_equal(listed.after, NO_FLOW)))
        + (len(listed.gates.waiters) if listed.gates else 0),
    }
    with readers_warnings() as noted:
        if topo is not None:
            topology = topology_from_flags(topo)
            placed, parts = listed.on(topology), host_islands(topology)
            document["flows_without_a_path"] = int(np.sum(parts[placed.src] != parts[placed.dst]))
    lines = {key.replace("_", " "): value for key, value in document.items()}
    first, last = float(listed.start_s.min()), float(listed.start_s.max())
    lines["starts"] = _span(format_time(first), format_time(last))
    document |= {"first_start_s": first, "last_start_s": last}
    return _show(document, lines, listed.notes + noted, as_json)


def _show_trace(trace: Trace, topo: str | None, as_json: bool) -> None:
    from manypath.cli.show_trace import trace_facts

    with readers_warnings() as noted:
        document, notes = trace_facts(trace, None if topo is None else topology_from_flags(topo))
    lines = {key.replace("_", " "): value for key, value in document.items()}
    counts = (f"{count:,} {name}" for name, count in document["collectives"].items())
    lines["collectives"] = ", ".join(counts) or 0
    lines["computing alone"] = format_time(lines.pop("compute s"))
    _show(document, lines, notes + noted, as_json)


def matrix(
    spec: SpecArgument,
    topo: OnTopoFlag = None,
    link_rate: LinkRateFlag = None,
    seed: SeedFlag = 1,
    as_json: JsonFlag = False,
) -> None:
    """Show a traffic matrix: a file's, or a pattern's at load 1 (on fattree:4 without --topo)."""
    document: dict[str, Any] = {"read_as": "built in"}
    if parse_spec(spec).name in PATTERNS:
        topo = topo or "fattree:4"
    else:
        with readers_warnings() as noted:
            demands = read_demands(spec)
        document = {
            "read_as": demands.format,
            "demands": int(np.count_nonzero(demands.rates_bps)),
            "nodes": len({name for row in demands.table.rows for name in row.cells[:2]}),
            "total_bps": float(demands.rates_bps.sum()),
            "largest_bps": float(demands.rates_bps.max()),
        }
    grid: dict[str, Any] = {}
    if topo is not None:
        with readers_warnings() as noted:
            topology = topology_from_flags(topo, link_rate)
            rates_bps = between_stated_racks(topology, load_matrix(spec, topology, seed))
        document["rack_pairs"] = int(np.count_nonzero(rates_bps))
        document["between_racks_bps"] = float(rates_bps.sum())
        document["busiest_rack_sends_bps"] = float(rates_bps.sum(axis=1).max())
        grid = {"racks": topology.stated.racks, "matrix_bps": rates_bps.tolist()}
    lines = {
        key.removesuffix("_bps").replace("_", " "): format_rate(v) if key.endswith("_bps") else v
        for key, v in document.items()
    }
    _show(document | grid, lines, noted, as_json)


def _topology_lines(facts: Mapping[str, Any]) -> dict[str, object]:
    added = ", one added to each rack on a link that never limits" * bool(facts["added_hosts"])
    lines: dict[str, object] = {
        "read as": facts["read_as"],
        "hosts": f"{facts['hosts']}{added}",
        "switches": f"{facts['switches']} (racks: {facts['racks']}, pods: {facts['pods']})",
        "switch links": f"{facts['switch_links']}{_rates(facts['switch_link_rates'])}",
        "host links": f"{facts['links'] - facts['switch_links']}{_rates(facts['host_link_rates'])}",
        "delays": _span(*map(format_time, facts["delay_range_s"])),
    }
    if facts["hosts_with_several_links"]:
        lines["multi-link hosts"] = facts["hosts_with_several_links"]
    for key in ("forwarding_hosts", "parallel_links", "asymmetric_links"):
        if facts[key]:
            lines[key.replace("_", " ")] = facts[key]
    if facts["lossy_links"]:
        lines["lossy links"] = f"{facts['lossy_links']}, up to {100 * facts['highest_loss']:g}%"
    if assumed := facts["assumed_rate_links"]:
        which = "every link" if len(assumed) == facts["links"] - facts["added_hosts"] else None
        rate = format_rate(facts["assumed_rate_bps"])
        lines["assumed rate"] = f"{rate} on {which or some(assumed)} (set it with --link-rate)"
    if facts["islands"] > 1:
        lines["islands"] = f"{facts['islands']}: flows from one to another have no path"
    return lines


def _print_links(topology: Topology) -> None:
    for index, cable in enumerate(topology.stated.cables):
        link, back = topology.links[2 * index : 2 * index + 2]
        rate = " / ".join(dict.fromkeys(format_rate(each.rate_bps) for each in (link, back)))
        ends = f"{cable.a}:{link.src_port} - {cable.b}:{link.dst_port}"
        loss = f"  loses {100 * link.loss:g}%" if link.loss else ""
        results.print(f"{ends}  {rate}  {format_time(link.delay_s)}{loss}", soft_wrap=True)


def _tally(rates_bps: Iterable[float]) -> list[dict[str, float]]:
    return [{"rate_bps": rate, "links": n} for rate, n in sorted(Counter(rates_bps).items())]


def _rates(tally: Sequence[Mapping[str, float]]) -> str:
    if len(tally) == 1:
        return f" at {format_rate(tally[0]['rate_bps'])}"
    parts = [f"{each['links']} at {format_rate(each['rate_bps'])}" for each in tally]
    return f" ({some(parts)})" if parts else ""


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def _exact_size(size_bytes: float) -> str:
    return f"{size_bytes:,.2f} bytes"


def _show(
    document: Mapping[str, Any], lines: Mapping[str, object], notes: Sequence[str], as_json: bool
) -> None:
    for note in notes:
        messages.print(f"warning: {note}")
    if as_json:
        print_json({"format": FORMAT, **document, "warnings": list(notes)})
        return
    width = max(map(len, lines))
    for label, value in lines.items():
        results.print(f"{label:<{width}}  {value}", soft_wrap=True)
