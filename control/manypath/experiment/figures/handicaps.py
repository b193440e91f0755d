"""What keeps a run from showing its scheme as it would be in use."""

import numpy as np

from manypath.experiment.figures.metrics import run_end_s
from manypath.schemes.interface import PERIODS, Style
from manypath.text.units import format_time
from manypath.trial import Outcome, Trial, Window
from manypath.workload.model import UNBOUNDED

NEVER_ACTED = "never acted"
_NO_MEASUREMENT = "so this is no measurement of it"


def warnings(name: str, trial: Trial, outcome: Outcome) -> list[str]:
    """For the scheme that the user calls `name`."""
    if outcome.error:
        return []
    found = _why_it_never_acted(trial, outcome)
    return [f"{name} {NEVER_ACTED}: {found}"] if found else _blind_start(name, trial)


def notes(trial: Trial, outcome: Outcome) -> list[str]:
    """What is as it should be, and may still mislead."""
    found = []
    had_turns = _gives_orders(trial, outcome) and outcome.counters.get(PERIODS)
    if had_turns and outcome.reach and not outcome.reach.given:
        found.append("it had its turns and gave no order, so it ran as it began")
    is_secret = any(each.rate_bps and not each.known for each in trial.degradations)
    if is_secret and trial.scheme.scheme.reads_utilisation:
        found.append(
            "the switches do not know that --degrade slowed a link, so this scheme takes it for "
            "an idle one. For a port that renegotiated, add :known=true"
        )
    return found


def _gives_orders(trial: Trial, outcome: Outcome) -> bool:
    """Whether it works by orders while traffic runs. A program of its own may need none."""
    choice = trial.scheme
    return choice.style in Style and (choice.tracks_flows or PERIODS in outcome.counters)


def _why_it_never_acted(trial: Trial, outcome: Outcome) -> str | None:
    if outcome.counters.get(PERIODS) == 0:
        or_delay = " or control delay" if trial.control_delay_s else ""
        return (
            f"no period of its own passed in time to steer a flow, {_NO_MEASUREMENT}. Run for "
            f"longer, with flows that start later too, or set a shorter period{or_delay}"
        )
    reach = outcome.reach
    if not (reach and reach.given and _gives_orders(trial, outcome)):
        return None
    if reach.overlaps(Window.of(trial, outcome).opens_s, run_end_s(trial, outcome)):
        return None
    remedy = "Use longer flows" + (", or a shorter control delay" if trial.control_delay_s else "")
    return f"none of its orders reached traffic that was measured, {_NO_MEASUREMENT}. {remedy}"


def _blind_start(name: str, trial: Trial) -> list[str]:
    flows = trial.flows
    starts_s = flows.start_s[flows.leads & (flows.size_bytes == UNBOUNDED)]
    if not trial.scheme.scheme.keeps_first_choice or not len(starts_s):
        return []
    together = int(np.count_nonzero(starts_s == starts_s.min()))
    if together < 2 or 2 * together <= len(starts_s):
        return []
    within = format_time((trial.warmup_s or trial.duration_s / 5) / 2).replace(" ", "")
    return [
        f"{together} endless flows start at one instant, so {name} places them all while every "
        "link looks idle, and they seldom pause to be placed again. Stagger the starts, as "
        f"--arrivals once:within={within} does"
    ]
