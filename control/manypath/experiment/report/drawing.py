"""The topology in tiers, coloured by utilisation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from manypath.arrays import Floats
from manypath.experiment.figures.metrics import utilisation_of
from manypath.experiment.report.style import INK, Looks, panels
from manypath.experiment.results.compare import Comparison
from manypath.experiment.results.stored import Run
from manypath.picture.places import tiered_places as tiered_places
from manypath.topology.model import Topology
from manypath.trial import counters_at

MOST_HOSTS_DRAWN = 64
MOST_SWITCHES_NAMED = 24
MOST_VECTOR_LINKS = 1000

_FAULT_MARKS = _FAILED, _DEGRADED = "failed link", "degraded link"
_HEAT = LinearSegmentedColormap.from_list(
    "heat", ["#dde3ea", "#6db3d9", "#f2c14e", "#ee7b30", "#b3122f"]
)


def topology_maps(comparison: Comparison, looks: Looks) -> Figure | None:
    """One drawing for each scheme, from its first seed."""
    topology = comparison.first_run.topology
    if not topology.cables:
        return None
    places = tiered_places(topology)
    count = len(comparison.ranking)
    figure, all_axes = panels(count, 2.1 if count > 4 else 2.6, columns=3 if count > 4 else 2)
    heat = ScalarMappable(Normalize(0, 1), _HEAT)
    for axes, standing in zip(all_axes, comparison.ranking, strict=True):
        _draw(axes, topology, places, standing.runs[0], heat)
        axes.set_title(standing.scheme, color=looks[standing.scheme]["color"], weight="bold")
    bar = figure.colorbar(
        heat, ax=all_axes, format=PercentFormatter(1), location="bottom", shrink=0.4, aspect=40
    )
    bar.set_label("Mean load, as a share of the link's rate")
    if marks := [each for each in all_axes[0].collections if each.get_label() in _FAULT_MARKS]:
        figure.legend(handles=marks, loc="lower right", handletextpad=0.2)
    bar.ax.spines["outline"].set_visible(False)
    return figure


def link_utilisation(topology: Topology, run: Run) -> Floats:
    """Each link's mean over the window."""
    (times_s, crossed), (opens_s, closes_s) = run.link_bytes(), run.window_s
    within = crossed[-1] - counters_at(times_s, crossed, opens_s)
    return utilisation_of(within, run.health.mean_rates_bps(opens_s, closes_s), closes_s - opens_s)


def _curves(topology: Topology, places: Floats) -> Floats:
    """`[cable, point, (x, y)]`. Cables within a tier arch, and parallel ones bow apart."""
    a, b = topology.link_src[::2], topology.link_dst[::2]
    seen: dict[frozenset[int], int] = {}
    repeats = np.zeros(len(a))
    for cable, ends in enumerate(map(frozenset, zip(a, b, strict=True))):
        repeats[cable] = seen[ends] = seen.get(ends, -1) + 1
    level = places[a, 1] == places[b, 1]
    bends = np.zeros((len(a), 2))
    bends[:, 0] = np.where(level, 0, 0.015 * np.ceil(repeats / 2) * (-1) ** repeats)
    bends[:, 1] = level * (0.12 + 0.7 * np.abs(places[a, 0] - places[b, 0]) + 0.06 * repeats)
    along = np.linspace(0, 1, 13 if bends.any() else 3)[None, :, None]
    straight = places[a, None] * (1 - along) + places[b, None] * along
    curves: Floats = straight + bends[:, None] * 4 * along * (1 - along)
    return curves


def _draw(axes: Axes, topology: Topology, places: Floats, run: Run, heat: ScalarMappable) -> None:
    stated = topology.stated
    switches = len(stated.switches)
    with_hosts = len(topology.hosts) <= MOST_HOSTS_DRAWN or bool(stated.nic_of)
    shares, curves = link_utilisation(topology, run), _curves(topology, places)
    middle = curves.shape[1] // 2
    halves = np.stack([curves[:, : middle + 1], curves[:, middle:]], axis=1)
    halves = halves.reshape(len(shares), -1, 2)  # one for each link, at the end that it leaves
    order = np.argsort(shares[: 2 * len(stated.cables)])
    order = order if with_hosts else order[topology.is_switch_link[order]]
    failures = [f for f in run.record["failures"] if f["start_s"] < run.window_s[1]]
    failed = {link // 2 for failure in failures for link in failure["cables"]}
    scale = min(1.0, 10 / np.sqrt(max(len(order), 1)))
    many = len(order) > MOST_VECTOR_LINKS
    lines = LineCollection(
        list(halves[order]),
        colors=heat.to_rgba(shares[order]),
        linewidths=scale * (0.8 + 1.2 * shares[order]),
        rasterized=many,
    )
    axes.add_collection(lines)
    if failed:
        xs, ys = curves[sorted(failed), middle].T
        axes.scatter(xs, ys, s=30, marker="x", color=INK, linewidths=1.4, zorder=4, label=_FAILED)
    degradations = [d for d in run.record.get("degradations", ()) if d["start_s"] < run.window_s[1]]
    if degraded := {link // 2 for each in degradations for link in each["cables"]} - failed:
        xs, ys = curves[sorted(degraded), middle].T
        axes.scatter(xs, ys, s=30, fc="none", ec=INK, linewidths=1.2, zorder=4, label=_DEGRADED)
    if with_hosts:
        xs, ys = places[len(topology.switches) :].T
        axes.scatter(xs, ys, s=9 * scale, color=INK, linewidths=0, zorder=2)
    if switches <= MOST_SWITCHES_NAMED:
        box = {"boxstyle": "round,pad=0.22", "fc": "white", "ec": "#7b8794", "lw": 0.6}
        for name, (x, y) in zip(stated.switches, places, strict=False):
            label = axes.text(x, y, name, size=6.5, ha="center", va="center", bbox=box)
            label.set_in_layout(False)
    else:
        xs, ys = places[:switches].T
        axes.scatter(
            xs, ys, s=30 * scale**2, marker="s", color=INK, lw=0, zorder=2, rasterized=many
        )
    top = max(curves[..., 1].max(), 0.5)
    axes.set(xlim=(0, 1), ylim=(-1.15 if with_hosts else -0.15, top + 0.2))
    axes.set_axis_off()
