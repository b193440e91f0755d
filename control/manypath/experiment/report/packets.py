"""What happened to the packets, on an engine that sees them all."""

import numpy as np
from matplotlib.figure import Figure

from manypath.experiment.report.style import Looks, add_legend, label_ticks, panels
from manypath.experiment.results.compare import Comparison
from manypath.text.units import format_time

PACKET_COUNTERS = {
    "data_packets": "Data packets",
    "drops": "Drops",
    "queue_drops": "At full queues",
    "link_drops": "On failed or lossy links",
    "program_drops": "By the program",
    "host_drops": "By hosts",
    "trims": "Trimmed",
    "retransmissions": "Resent",
    "duplicates": "Resent in vain",
    "tail_probes": "Tail probes",
    "timeouts": "Timeouts",
    "reordered": "Reordered",
    "ecn_marks": "ECN marks",
    "notifications": "CNPs",
    "naks": "NAKs",
    "pauses": "Pauses",
    "paused_links": "Links paused",
    "pause_depth": "Longest chain of pauses",
}
PACKET_SERIES = {
    "deepest_queue_packets": ("Deepest queue", "Packets"),
    "busiest_queue_mean_packets": ("Busiest queue's mean length", "Packets"),
    "drops_per_s": ("Drops", "Packets per second"),
    "trims_per_s": ("Trims", "Packets per second"),
    "retransmissions_per_s": ("Retransmissions", "Packets per second"),
    "timeouts_per_s": ("Timeouts", "Timeouts per second"),
    "reordered_per_s": ("Reordering", "Packets per second"),
    "ecn_marks_per_s": ("ECN marks", "Packets per second"),
    "notifications_per_s": ("Congestion notifications", "Packets per second"),
    "naks_per_s": ("NAKs", "Packets per second"),
    "pauses_per_s": ("Pauses", "Pauses per second"),
    "paused_links": ("Links that are paused", "Mean number"),
}
"""Each one's title and unit."""


def packet_grid(comparison: Comparison) -> list[list[str]]:
    """The totals as a mean for one run, without columns of zeros. Empty on other engines."""
    if "data_packets" not in comparison.first_run.summary["counters"]:
        return []
    means = {
        name: [
            np.mean([run.summary["counters"].get(name, 0) for run in standing.runs])
            for standing in comparison.ranking
        ]
        for name in PACKET_COUNTERS
    }
    columns = [["Scheme", *(standing.scheme for standing in comparison.ranking)]]
    columns += [
        [
            PACKET_COUNTERS[name],
            *(f"{mean:,.{int(0 < mean < 10 and mean % 1 > 0)}f}" for mean in values),
        ]
        for name, values in means.items()
        if any(values) or name == "drops"
    ]
    return [list(row) for row in zip(*columns, strict=True)]


def packet_series(comparison: Comparison, looks: Looks) -> Figure | None:
    """The first seed, one panel for each series that is not zero throughout."""
    shown = {}
    for name, labels in PACKET_SERIES.items():
        lines = {s.scheme: np.array(s.runs[0].series.get(name, [])) for s in comparison.ranking}
        lines = {scheme: line for scheme, line in lines.items() if len(line)}
        if any(line[:, 1].any() for line in lines.values()):
            shown[labels] = lines
    if not shown:
        return None
    figure, all_axes = panels(len(shown), 2.3)
    for axes, ((title, unit), lines) in zip(all_axes, shown.items(), strict=True):
        for scheme, line in lines.items():
            times_s, values = np.r_[0, line[:, 0]], np.r_[line[0, 1], line[:, 1]]
            axes.plot(times_s, values, ds="steps-pre", linewidth=1.1, **looks[scheme])
        axes.set(title=title, xlim=(0, max(line[-1, 0] for line in lines.values())), ylim=(0, None))
        axes.set(xlabel="Time", ylabel=unit)
        label_ticks(axes.xaxis, format_time)
        label_ticks(axes.yaxis, "{:,.10g}".format)
    schemes = (each.scheme for each in comparison.ranking)
    add_legend(figure, schemes, looks, comparison.baseline.scheme)
    return figure
