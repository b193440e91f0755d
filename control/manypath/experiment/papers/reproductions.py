"""The papers: their experiments, and their claims set against the results."""

import csv
import io
import math
from dataclasses import dataclass, replace
from typing import Any

from pydantic import Field

from manypath.errors import InputError
from manypath.experiment.papers.claims import RULE, Claim, Finding
from manypath.experiment.papers.ranges import RANGE_RULE, Range, examine_over, extremes
from manypath.experiment.results.labels import shared, without
from manypath.experiment.results.stored import Results
from manypath.experiment.settings.experiments import Case, Experiment, load_experiment, read_toml
from manypath.resources import resource_dir
from manypath.text.files import located
from manypath.text.spec import Options, unknown

PAPERS = ("tpm", "pflbs", "lessor", "sdte", "mlb", "conga")


class Paper(Options):
    """A file in experiments/claims."""

    title: str
    quick: str
    """How the quick experiment differs from the paper's."""
    full: str
    claim: list[Claim]
    open: dict[str, Range] = Field(default_factory=dict)
    """What the paper leaves open, by the name that a verdict gives it."""


@dataclass(frozen=True)
class Reproduction:
    """What to run for one paper, and how that stands to the paper's own scale."""

    name: str
    paper: Paper
    experiment: Experiment
    full: bool
    shortened: list[str]

    @property
    def scale(self) -> str:
        """The sentence above the table."""
        text = f"Full: {self.paper.full}" if self.full else f"Quick: {self.paper.quick}"
        return f"{text} Shortened to {'; '.join(self.shortened)}." if self.shortened else text


def load_reproduction(
    name: str,
    full: bool = False,
    repeat: int | None = None,
    duration_s: float | None = None,
    only: str | None = None,
    engine: str | None = None,
    topo: str | None = None,
    *,
    warmup_s: float | None = None,
    drain_s: float | None = None,
) -> Reproduction:
    """A paper's experiment, cut to `repeat` seeds, `duration_s`, `topo` and the cases in `only`.

    The warm-up and the drain shrink with the duration, unless they are given.
    """
    if name not in PAPERS:
        raise InputError(unknown("paper", name, PAPERS))
    folder = resource_dir("experiments")
    with located(path := folder / "claims" / f"{name}.toml"):
        paper = Paper.model_validate(read_toml(path))
    whole = load_experiment(
        folder / (f"{name}-full.toml" if full else f"{name}.toml"), engine=engine
    )
    overall, cases, shortened = whole.overall, whole.cases, []
    if repeat is not None:
        if repeat < overall.repeat:
            shortened.append(f"{repeat} of {overall.repeat} seeds")
        overall = overall.model_copy(update={"repeat": repeat})
    if only is not None:
        cases = tuple(case for case in cases if any(t in case.label for t in only.split("|")))
        if not cases:
            raise InputError(f"--only: {unknown('case', only, (c.label for c in whole.cases))}")
        shortened.append(f"{len(cases)} of {len(whole.cases)} cases ({only.replace('|', ' or ')})")
        if not any(overall.baseline in case.schemes for case in cases):
            overall = overall.model_copy(update={"baseline": None})
    if duration_s is not None:
        longest_s = max(case.settings.duration or 0 for case in cases)
        if duration_s < longest_s:
            shortened.append(f"{duration_s:g} of {longest_s:g} s")
            cases = tuple(_scaled(case, duration_s / longest_s) for case in cases)
    for key, word, time_s in (("warmup", "warm-up", warmup_s), ("drain", "drain", drain_s)):
        if time_s is not None:
            shortened.append(f"a {word} of {time_s:g} s")
            cases = tuple(
                _with(case, **{key: time_s}) if case.settings.duration else case for case in cases
            )
    if topo is not None:
        own = list(dict.fromkeys(case.settings.topo for case in cases))
        if own[1:]:
            raise InputError(f"--topo: {name} has {' and '.join(own)}: choose one with --only")
        shortened.append(f"{topo} in place of {own[0]}")
        cases = tuple(_with(case, topo=topo) for case in cases)
    return Reproduction(name, paper, Experiment(overall, cases), full, shortened)


@dataclass(frozen=True)
class Assessment:
    """A paper's claims, each with its verdict."""

    reproduction: Reproduction
    results: Results
    findings: list[Finding]

    @property
    def conditions(self) -> str:
        """The scale, the engines and the seeds."""
        engines = " and ".join(dict.fromkeys(run.summary["engine"] for run in self.results.runs))
        seeds = self.reproduction.experiment.overall.repeat
        failed = f" {len(self.results.failed)} runs failed." if self.results.failed else ""
        return f"{self.reproduction.scale} Run on {engines}, with {seeds} seeds.{failed}"

    def grid(self) -> list[list[str]]:
        """The headings, then one row per claim."""
        return [["Claim", "Paper", "Measured (95% interval)", "Verdict"], *map(_row, self.findings)]

    def notes(self) -> list[str]:
        """How the claims were read, where the paper leaves that open."""
        claims, ranges = [each.claim for each in self.findings], self.reproduction.paper.open
        reasons = [ranges[setting].why for claim in claims for setting in claim.open]
        return list(dict.fromkeys([*reasons, *(claim.note for claim in claims if claim.note)]))

    def markdown(self) -> str:
        """What claims.md holds."""
        headings, *rows = self.grid()
        table = [f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows)]
        title = f"### {self.reproduction.paper.title}"
        notes = [f"- {note}" for note in self.notes()]
        return "\n".join([title, "", self.conditions, "", *table, "", *notes]).rstrip() + "\n"

    def csv(self) -> str:
        """The table alone."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows(self.grid())
        return text.getvalue()

    def document(self) -> dict[str, Any]:
        """What claims.json holds."""
        return {
            "paper": self.reproduction.name,
            "full": self.reproduction.full,
            "shortened": self.reproduction.shortened,
            "conditions": self.conditions,
            "rule": f"{RULE} {RANGE_RULE}",
            "claims": [each.claim.model_dump() | _document(each) for each in self.findings],
        }


def _document(finding: Finding) -> dict[str, Any]:
    keys = ("by_case", "unfinished", "overloaded", "unsettled", "set_aside", "verdict", "why")
    return {key: getattr(finding, key) for key in keys} | {
        "measured": finding.measured and finding.measured.document(),
        "readings": {name: _document(each) for name, each in finding.readings.items()},
    }


def assess(reproduction: Reproduction, results: Results) -> Assessment:
    """Judge the claims. One whose cases were all left out is left out too."""
    labels = [case.label for case in reproduction.experiment.cases]
    claims = [claim for claim in reproduction.paper.claim if any(map(claim.covers, labels))]
    if not reproduction.full:
        claims = [
            each.model_copy(update={"no_verdict": each.no_verdict or each.no_quick_verdict})
            for each in claims
        ]
    findings = [examine_over(reproduction.paper.open, claim, results.runs) for claim in claims]
    return Assessment(reproduction, results, findings)


def _scaled(case: Case, share: float) -> Case:
    settings = case.settings
    if settings.duration is None:
        return case
    stated = settings.model_dump(include={"duration", "warmup", "drain"}, exclude_none=True)
    times = {key: round(value * share, 9) for key, value in stated.items()}
    return _with(case, **times)


def _with(case: Case, **settings: Any) -> Case:
    return replace(case, settings=case.settings.model_copy(update=settings))


def _row(finding: Finding) -> list[str]:
    claim, measured = finding.claim, _measured(finding)
    stated = dict.fromkeys(claim.write(figure).replace(".0%", "%") for figure in claim.paper or ())
    verdict = f"{finding.verdict} ({finding.why})" if finding.why else finding.verdict
    if ends := extremes(finding):
        measured = ". ".join(f"With {name}: {_measured(each)}" for name, each in ends.items())
    if finding.verdict == "depends on":
        verdicts = (
            e.verdict + f", {e.why}" * (e.why in ("smaller", "larger")) for e in ends.values()
        )
        verdict = f"depends on {finding.why} ({'; '.join(verdicts)})"
    unstated = "-" if claim.form == "value" else "above 0"
    return [claim.says, " to ".join(stated) or unstated, measured, verdict]


def _measured(finding: Finding) -> str:
    claim, value = finding.claim, finding.measured
    measured = "-" if value is None else claim.write(value.mean)
    if value and value.margin is not None:
        low, high = (claim.write(e) if math.isfinite(e) else "any" for e in (value.low, value.high))
        measured += f" ({low} to {high})"
    if len(means := finding.by_case.values()) > 1:
        measured += f"; by case {claim.write(min(means))} to {claim.write(max(means))}"
    if finding.unfinished:
        measured += f"; {finding.unfinished:,} flows unfinished"
    if finding.set_aside:
        measured += f"; without {' and '.join(_telling_parts(finding))} (not settled)"
    if finding.overloaded:
        measured += (
            f"; {' and '.join(finding.overloaded)} overloaded, so it depends on the duration"
        )
    elif finding.unsettled:
        measured += "; not settled"
    return measured


def _telling_parts(finding: Finding) -> list[str]:
    """The labels of the cases set aside, less what they share with all the others."""
    common = shared([*finding.set_aside, *finding.by_case])
    return [without(label, common) for label in finding.set_aside]
