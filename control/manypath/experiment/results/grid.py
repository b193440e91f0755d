"""A comparison as cells of text, for the terminal and the report alike."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from manypath.experiment.figures.metrics import PARTS
from manypath.experiment.results.compare import METRICS, Comparison, Estimate, Standing
from manypath.experiment.results.standing import is_repeated
from manypath.text.units import format_time

_VERSUS = "vs "
_LOPSIDED = 1.2
"""An interval with one side this much longer than the other is written with both ends."""
_ONE_JOB = "Job "
"""With a job's number, both a column's key and its heading."""
_HEADINGS = {
    "job_time_s": "Job time",
    "throughput_bps": "Throughput",
    "fct_mean_s": "Mean FCT",
    "fct_p99_s": "p99 FCT",
    "slowdown_mean": "Slowdown",
    "unfinished": "Unfinished",
    "fairness": "Fairness",
    "max_link_utilisation": "Busiest link",
    "gap": "Gap to bound",
    "link_excess": "Link excess",
    "slowest_flow_gap": "Slowest flow's gap",
    "exposed_s": "Exposed",
    "foreground_fct_mean_s": "Foreground mean FCT",
    "foreground_fct_p99_s": "Foreground p99 FCT",
    "background_fct_mean_s": "Background mean FCT",
    "background_fct_p99_s": "Background p99 FCT",
    "background_slowdown_mean": "Background slowdown",
    "background_throughput_bps": "Background throughput",
}
_OF_ALL_FLOWS = ("fct_mean_s", "fct_p99_s", "slowdown_mean", "throughput_bps")
_GAP_MEANINGS = {
    "job_time_s": "the job time is above one that no routing or scheduling could beat",
    "throughput_bps": "the throughput falls short of a total that no routing could exceed",
    "fct_mean_s": "the mean completion time is above one that no routing or scheduling could beat",
    "fct_p99_s": "the p99 completion time is above that of the same flows, each alone",
    "slowdown_mean": "the mean slowdown is above that of the same flows, each alone",
    "max_link_utilisation": "the busiest link is above the lowest utilisation at which any "
    "routing could carry the traffic delivered",
}


BLANKS = ("", "-")


class Trimmed(NamedTuple):
    """A table without the columns that tell no scheme from another, and what those held."""

    grid: list[list[str]]
    """Empty where only the names are left."""
    same: str


def trim(grid: Sequence[Sequence[str]]) -> Trimmed:
    """Drop the empty columns, and say once those that are the same for every scheme."""
    if not grid:
        return Trimmed([], "")
    names, *columns = zip(*grid, strict=True)
    kept, same = [], []
    for heading, *cells in columns:
        filled = [cell for cell in cells if cell not in BLANKS]
        means = {cell.partition(" ±")[0] for cell in filled}
        if len(means) > 1 or len(filled) == 1 or (filled and heading.startswith(_VERSUS)):
            kept.append([heading, *cells])
        elif filled:
            lacking = [name for name, cell in zip(names[1:], cells, strict=True) if cell in BLANKS]
            if len(lacking) >= len(filled):  # then having a value is what sets a scheme apart
                kept.append([heading, *cells])
                continue
            value = filled[0] if len(set(filled)) == 1 else means.pop()
            same.append(f"{heading} {value}" + f" (none for {', '.join(lacking)})" * bool(lacking))
    rows = [list(row) for row in zip(names, *kept, strict=True)] if kept else []
    return Trimmed(rows, f"The same for every scheme: {'; '.join(same)}." if same else "")


def ranking_grid(comparison: Comparison, wide: bool = False) -> list[list[str]]:
    """The headings, then one row per scheme. `wide` adds columns and every interval."""
    keys = _columns(comparison, wide)
    compared = _changes_tell(comparison)
    versus = [f"{_VERSUS}{comparison.baseline.scheme}"] if compared else []
    rows = [["Scheme", _HEADINGS[comparison.metric], *versus, *(_HEADINGS.get(k, k) for k in keys)]]
    for standing in comparison.ranking:
        change = [_change(comparison, standing)] if compared else []
        lead = _cell(comparison, standing, comparison.metric, with_margin=True)
        cells = (_cell(comparison, standing, key, wide) for key in keys)
        rows.append([standing.scheme, lead, *change, *cells])
    return rows


def overview_grid(comparisons: Sequence[Comparison]) -> list[list[str]]:
    """One row per case: its winners, and every scheme's change from the baseline."""
    schemes = list(dict.fromkeys(each.scheme for c in comparisons for each in c.ranking))
    rows = [["Case", "Ranked by", "Winners", *schemes]]
    for comparison in comparisons:
        changes = {s.scheme: _bare_change(comparison, s) for s in comparison.ranking}
        best = [_HEADINGS[comparison.metric], ", ".join(comparison.winners) or "none"]
        rows.append([comparison.case, *best, *(changes.get(scheme, "") for scheme in schemes)])
    return rows


def describe_case(comparison: Comparison) -> str:
    """The conditions, on one line."""
    run = comparison.first_run
    settings, seeds = run.record["settings"], max(len(each.runs) for each in comparison.ranking)
    traffic = [settings[key] for key in ("flows", "pattern", "sizes", "arrivals") if settings[key]]
    traffic += [" and ".join(settings.get("collective", ()))]
    until_done = (settings["flows"] or settings.get("collective")) and not settings["duration"]
    parts = [
        f"{settings['topo']} on {settings['engine']}",
        settings.get("transport"),
        *traffic,
        *([f"load {settings['load']:g}"] if settings["load"] else []),
        *(" ".join([key, *settings[key]]) for key in ("fail", "degrade") if settings.get(key)),
        "until done" if until_done else format_time(run.record["duration_s"]),
        f"warm-up {format_time(settings['warmup'])}" if settings.get("warmup") else "",
        f"{seeds} seeds" if seeds > 1 else f"seed {run.seed}",
    ]
    return ", ".join(filter(None, parts))


def footnotes(comparison: Comparison, wide: bool = False) -> list[str]:
    """What the intervals and the gaps mean here, or why there is no gap."""
    notes = []
    if is_repeated(comparison.ranking):
        notes.append(
            "± or [low, high] is a 95% interval over seeds. A change in round brackets is within "
            "the noise."
        )
    if any(_is_floor(comparison, standing) for standing in comparison.ranking):
        notes.append("≥ counts each unfinished flow for as long as it was watched.")
    shown = _columns(comparison, wide)
    if "gap" in shown:
        notes.append(f"Gap to bound is how far {_GAP_MEANINGS[comparison.metric]}.")
    if "exposed_s" in shown:
        notes.append("Exposed is the job time less what it would be if messages took no time.")
    if "link_excess" in shown:
        notes.append(f"Link excess is how far {_GAP_MEANINGS['max_link_utilisation']}.")
    if "slowest_flow_gap" in shown:
        notes.append("The slowest flow's gap is to the highest rate that all could have at once.")
    if wide and comparison.has_sizes:
        notes.append("FCT is a flow's completion time, and slowdown that over its time alone.")
    for standing in comparison.ranking:
        for note in (run.summary["optimum_note"] for run in standing.runs):
            if note and note.startswith("too large"):
                notes.append(f"The optimum is {note}.")
            elif note:
                notes.append(f"{standing.scheme}: {note}.")
    if "window_start_s" not in comparison.first_run.summary:
        notes.append(
            "An earlier version measured these runs: from time 0, and with no check for overload."
        )
    return list(dict.fromkeys(notes))


def givens(comparison: Comparison) -> list[str]:
    """The control delay, then what each scheme needs that ECMP does not, and what it chose."""
    summary, lines = comparison.first_run.summary, []
    if "transport" in summary:
        lines.append(f"Transport: {summary['transport']['text']}.")
    if "control_delay_s" in summary:
        if (delay_s := summary["control_delay_s"]) is None:
            lines.append("Control delay: that of the real controller.")
        elif delay_s:
            lines.append(f"Control delay: {format_time(delay_s)}.")
        else:
            lines.append("Control delay: 0 s. Orders take effect at once: see --control-delay.")
    for standing in comparison.ranking:
        name, needs = standing.scheme, standing.runs[0].summary.get("relies_on")
        if needs:
            lines.append(f"{name} needs, unlike ECMP: {'; '.join(needs)}.")
        family = name.partition(":")[0]
        for note in dict.fromkeys(note for run in standing.runs for note in run.summary["notes"]):
            text = name + note[len(family) :] if note.startswith(family) else f"{name}: {note}"
            noted = sum(note in run.summary["notes"] for run in standing.runs)
            seeds = len(standing.runs)
            which = f" (in {noted} of {seeds} seeds)" if noted < seeds else ""
            lines.append(f"{text.rstrip('.')}{which}.")
    return lines


def deeds(comparison: Comparison) -> list[str]:
    """What each scheme did, as a mean over its seeds."""
    lines = []
    for standing in comparison.ranking:
        done = [run.summary.get("deeds", {}) for run in standing.runs]
        means = {words: sum(each.get(words, 0) for each in done) / len(done) for words in done[0]}
        if counts := [f"{words} {round(n, int(n < 10)):,.12g}" for words, n in means.items()]:
            when = "in a mean run" if done[1:] else "in its run"
            lines.append(f"{standing.scheme}, {when}: {', '.join(counts)}.")
    return lines


def _changes_tell(comparison: Comparison) -> bool:
    """Whether some scheme differs from the baseline, or has a mark that not all have."""
    cells = [_bare_change(comparison, each) for each in comparison.ranking]
    if comparison.unfit:
        return len(set(cells)) > 1 or len(cells) == 1
    return any(cell.strip("()") not in ("-", "+0.0%") for cell in cells)


def _columns(comparison: Comparison, wide: bool) -> list[str]:
    keys = ["gap", "throughput_bps", "fairness"]
    if comparison.has_sizes:
        keys = ["gap", "fct_mean_s", "fct_p99_s", "slowdown_mean", "unfinished", "throughput_bps"]
    jobs, by_job = comparison.baseline.job_count, comparison.metric == "job_time_s"
    if by_job and not wide:
        keys = ["gap", "fct_p99_s", "throughput_bps"]
    if jobs:
        keys[1:1] = ["job_time_s", *(f"{_ONE_JOB}{n + 1}" for n in range(jobs) if jobs > 1)]
    if "background_flows" in comparison.first_run.summary:
        parts = [key for key in _HEADINGS if key.startswith(PARTS)]
        keys = (
            [*keys, *parts]
            if wide
            else [k for k in keys if k not in _OF_ALL_FLOWS]
            + [key for key in parts if key.endswith(("p99_s", "bps"))]
        )
    keys = ["exposed_s", *keys, "max_link_utilisation"]
    if comparison.metric != "max_link_utilisation" and (
        wide or (comparison.has_sizes and not by_job)
    ):
        keys += ["link_excess"]
    keys += ["slowest_flow_gap"] if wide else []
    return [
        key
        for key in keys
        if key != comparison.metric and any(_value(comparison, s, key) for s in comparison.ranking)
    ]


def _value(comparison: Comparison, standing: Standing, key: str) -> Estimate | None:
    if key.startswith(_ONE_JOB):
        return standing.job_time(int(key.removeprefix(_ONE_JOB)) - 1)
    if key == comparison.metric == "job_time_s" and standing.scheme in comparison.unfit:
        return None
    if key not in ("gap", "link_excess"):
        return standing.score(key) if key == comparison.metric else standing.estimate(key)
    if standing.scheme in comparison.unfit:
        return None
    return standing.gap(comparison.metric if key == "gap" else "max_link_utilisation")


def _cell(comparison: Comparison, standing: Standing, key: str, with_margin: bool) -> str:
    if key == "unfinished":
        return f"{standing.total('unfinished'):,}/{standing.total('sized_flows'):,}"
    value = _value(comparison, standing, key)
    is_floor = key == comparison.metric and _is_floor(comparison, standing)
    key = key.partition("_")[2] if key.startswith(PARTS) else key
    is_time = key.startswith(_ONE_JOB) or key == "exposed_s"
    key = key if key in METRICS else "job_time_s" if is_time else "optimum_gap"
    write = METRICS[key].write
    if value is None:
        return "-"
    text = f"≥{write(value.mean)}" if is_floor else write(value.mean)
    return text if value.margin is None or not with_margin else f"{text} ±{_margin(value, key)}"


def _is_floor(comparison: Comparison, standing: Standing) -> bool:
    """Whether the unfinished flows raise the figure that is ranked, by enough to show."""
    figures = standing.score(comparison.metric), standing.estimate(comparison.metric)
    return len({METRICS[comparison.metric].write(each.mean) for each in figures if each}) > 1


def _margin(value: Estimate, key: str) -> str:
    """A rate's or a time's margin is in the unit of its mean, which stands before it."""
    write, margin = METRICS[key].write, value.margin or 0.0
    number, _, unit = write(value.mean).partition(" ")
    if not unit:
        return write(margin)
    if not float(number):
        return "0"
    decimals = max(len(number.partition(".")[2]), 3 - len(number.partition(".")[0]))
    to_unit = 1000.0 ** round(math.log(float(number) / value.mean, 1000))  # `number` is rounded
    return f"{margin * to_unit:.{decimals}f}"


def _bare_change(comparison: Comparison, standing: Standing) -> str:
    change = comparison.change(standing)
    if change is None:
        return comparison.unfit.get(standing.scheme, "-")
    text = f"{change.mean:+z.1%}"
    return text if change.margin is None or change.excludes_zero else f"({text})"


def _change(comparison: Comparison, standing: Standing) -> str:
    text, change = _bare_change(comparison, standing), comparison.change(standing)
    if change is None or change.margin is None:
        return text
    if max(change.arms) <= _LOPSIDED * min(change.arms) + 0.0005:
        return f"{text} ±{100 * change.margin:.1f}"
    if math.isinf(change.high):
        return f"{text} [{100 * change.low:+z.1f} or more]"
    return f"{text} [{100 * change.low:+z.1f}, {100 * change.high:+z.1f}]"
