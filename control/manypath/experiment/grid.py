"""A comparison as cells of text, for the terminal and the report alike."""

from collections.abc import Sequence

from manypath.experiment.compare import METRICS, Comparison, Estimate, Standing
from manypath.units import format_time

_HEADINGS = {
    "throughput_bps": "Throughput",
    "fct_mean_s": "Mean FCT",
    "fct_p99_s": "p99 FCT",
    "slowdown_mean": "Slowdown",
    "unfinished": "Unfinished",
    "fairness": "Fairness",
    "max_link_utilisation": "Busiest link",
    "optimum_gap": "Gap to optimum",
    "slowest_flow_gap": "Slowest flow's gap",
}
_GAP_MEANINGS = {
    "throughput_bps": "The gap is how far the throughput falls short of the highest total that "
    "any routing could give these flows.",
    "max_link_utilisation": "The gap is how far the busiest link is above the lowest utilisation "
    "at which any routing could carry the traffic delivered.",
}


def ranking_grid(comparison: Comparison, wide: bool = False) -> list[list[str]]:
    """The headings, then one row per scheme. `wide` adds columns and every interval."""
    keys = ["throughput_bps", "fairness"]
    if comparison.has_sizes:
        keys = ["fct_mean_s", "fct_p99_s", "slowdown_mean", "unfinished", "throughput_bps"]
    keys += ["max_link_utilisation", "optimum_gap", *(["slowest_flow_gap"] if wide else [])]
    keys = [
        k for k in keys if k != comparison.metric and any(s.estimate(k) for s in comparison.ranking)
    ]
    compared = len(comparison.ranking) > 1
    versus = [f"vs {comparison.baseline.scheme}"] if compared else []
    rows = [["Scheme", _HEADINGS[comparison.metric], *versus, *(_HEADINGS[key] for key in keys)]]
    for standing in comparison.ranking:
        change = [_change(comparison, standing)] if compared else []
        lead = _cell(standing, comparison.metric, with_margin=True)
        rows.append([standing.scheme, lead, *change, *(_cell(standing, k, wide) for k in keys)])
    return rows


def overview_grid(comparisons: Sequence[Comparison]) -> list[list[str]]:
    """One row per case: its best scheme, and every scheme's change from the baseline."""
    schemes = list(dict.fromkeys(each.scheme for c in comparisons for each in c.ranking))
    rows = [["Case", "Ranked by", "Best", *schemes]]
    for comparison in comparisons:
        changes = {s.scheme: _change(comparison, s).partition(" ")[0] for s in comparison.ranking}
        best = [_HEADINGS[comparison.metric], comparison.ranking[0].scheme]
        rows.append([comparison.case, *best, *(changes.get(scheme, "") for scheme in schemes)])
    return rows


def describe_case(comparison: Comparison) -> str:
    """The conditions, on one line."""
    run = comparison.first_run
    settings, seeds = run.record["settings"], max(len(each.runs) for each in comparison.ranking)
    traffic = [settings[key] for key in ("flows", "pattern", "sizes", "arrivals") if settings[key]]
    parts = [
        f"{settings['topo']} on {settings['engine']}",
        *traffic,
        *([f"load {settings['load']:g}"] if settings["load"] else []),
        " ".join(["fail", *settings["fail"]]) if settings["fail"] else "",
        "until done" if settings["flows"] and not settings["duration"] else "",
        format_time(run.record["duration_s"])
        if settings["duration"] or not settings["flows"]
        else "",
        f"{seeds} seeds" if seeds > 1 else f"seed {run.seed}",
    ]
    return ", ".join(filter(None, parts))


def footnotes(comparison: Comparison) -> list[str]:
    """What the intervals and the gap mean here, or why there is no gap."""
    notes = []
    if any(len(standing.runs) > 1 for standing in comparison.ranking):
        notes.append(
            "± is a 95% interval over seeds, and a change in brackets is within the noise."
        )
    for standing in comparison.ranking:
        for summary in (run.summary for run in standing.runs):
            if summary["optimum_metric"]:
                notes.append(_GAP_MEANINGS[summary["optimum_metric"]])
            elif (note := summary["optimum_note"]) and note.startswith("too large"):
                notes.append(f"The optimum is {note}.")
            elif note:
                notes.append(f"{standing.scheme}: {note}.")
    return list(dict.fromkeys(notes))


def _cell(standing: Standing, key: str, with_margin: bool) -> str:
    if key == "unfinished":
        return f"{standing.total('unfinished'):,}/{standing.total('sized_flows'):,}"
    value, write = standing.estimate(key), METRICS[key].write
    if value is None:
        return "-"
    if value.margin is None or not with_margin:
        return write(value.mean)
    return f"{write(value.mean)} ±{_margin(value, key)}"


def _margin(value: Estimate, key: str) -> str:
    """A rate's or a time's margin is in the unit of its mean, which stands before it."""
    write, margin = METRICS[key].write, value.margin or 0.0
    number, _, unit = write(value.mean).partition(" ")
    if not unit:
        return write(margin)
    if not float(number):
        return "0"
    decimals = max(len(number.partition(".")[2]), 3 - len(number.partition(".")[0]))
    return f"{margin * float(number) / value.mean:.{decimals}f}"


def _change(comparison: Comparison, standing: Standing) -> str:
    change = comparison.change(standing)
    if change is None:
        return "-"
    if change.margin is None:
        return f"{change.mean:+z.1%}"
    text = f"{change.mean:+z.1%}"
    return f"{text if change.excludes_zero else f'({text})'} ±{100 * change.margin:.1f}"
