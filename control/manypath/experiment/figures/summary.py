"""All that is said of one run, from its trial and its outcome."""

from typing import Any

from manypath.experiment.figures import handicaps, metrics, settling, steps, unfinished
from manypath.experiment.planning.plan import Point
from manypath.experiment.settings.presets import preset_for
from manypath.schemes.pace import typical_rate_bps
from manypath.text.units import format_time
from manypath.trial import Outcome, Trial, Window


def summary_of(
    point: Point, trial: Trial, outcome: Outcome, flows: metrics.FlowTable
) -> dict[str, Any]:
    """The run's entry in summary.json, without its name."""
    summary = metrics.summarise(trial, outcome, flows)
    summary |= settling.examine(trial, outcome) | metrics.NO_BOUND | {"bounds": {}, "gaps": {}}
    if point.settings.optimum:
        # The solver is slow to import, and traffic should not wait for that.
        from manypath.experiment.figures.bounds import gap_to_optimum

        summary |= gap_to_optimum(trial, outcome, flows, summary)
    summary |= {
        "counters": {name: int(total) for name, total in sorted(outcome.counters.items())},
        "notes": [
            *trial.scheme.notes,
            *outcome.notes,
            *_notes(point, trial),
            *handicaps.notes(trial, outcome),
        ],
        "deeds": trial.scheme.deeds(outcome.counters),
        "ideal": trial.scheme.needs.unlimited_core,
        "relies_on": trial.scheme.relies_on,
        "control_delay_s": None if point.is_live else trial.control_delay_s,
        "warnings": [
            *point.warnings,
            *(_with_preset(text, trial) for text in outcome.warnings),
            *_late_faults(point, trial, outcome),
            *settling.warnings(summary),
            *handicaps.warnings(point.scheme, trial, outcome),
            *steps.warnings(trial, outcome, summary["job_time_s"]),
            *unfinished.warnings(trial, outcome, summary, point.settings.runs_until_done),
            *_warnings(point, outcome, summary, bool(flows.has_size.any())),
        ],
        "error": outcome.error,
    }
    return summary | ({"transport": outcome.transport} if outcome.transport else {})


def _notes(point: Point, trial: Trial) -> list[str]:
    if not trial.topology.host_behind or not point.is_live:
        return []
    return [
        "a host with several links queues for them as a switch does, and can drop or mark there"
    ]


def _with_preset(warning: str, trial: Trial) -> str:
    """Engines know nothing of presets."""
    if "--min-rto" not in warning:
        return warning
    return f"{warning}, as --preset {preset_for(typical_rate_bps(trial.topology))} does"


def _late_faults(point: Point, trial: Trial, outcome: Outcome) -> list[str]:
    """Those that the plan expected within the run, which then ended sooner."""
    window, settings = Window.of(trial, outcome), point.settings
    starts_s = [each.start_s for each in trial.failures] + [d.start_s for d in trial.degradations]
    flags = [f"--fail {text}" for text in settings.fail] + [
        f"--degrade {text}" for text in settings.degrade
    ]
    return [
        f"{flag} had no effect: the last flow ended before it"
        for flag, start_s in zip(flags, starts_s, strict=True)
        if window.is_complete and window.closes_s <= start_s < trial.duration_s + trial.drain_s
    ]


def _warnings(
    point: Point, outcome: Outcome, summary: dict[str, Any], has_sizes: bool
) -> list[str]:
    warnings = []
    if not summary["flows"] and not outcome.error:
        warnings.append("no flow started within the duration")
    elif not summary["measured_s"] and point.settings.warmup:
        warmup = format_time(point.settings.warmup)
        warnings.append(f"nothing was measured: the run ended within the warm-up of {warmup}")
    elif point.settings.warmup and has_sizes and not summary["sized_flows"]:
        warnings.append("there are no completion times: every flow started within the warm-up")
    if (summary["optimum_gap"] or 0) < -0.01:
        warnings.append("the run beat its optimum, so its rates or counters are not exact")
    return warnings
