"""What a paper leaves open is run at the ends of a plausible range, and a verdict needs all."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations, product

from pydantic import Field

from manypath.experiment.papers.claims import Claim, Finding, Verdict, examine
from manypath.experiment.results.stored import Run
from manypath.text.spec import Options

RANGE_RULE = (
    "What a paper leaves open is run at the ends of a range. Where the ends disagree the verdict "
    "depends on that setting, so a claim is not reproduced only if that holds over the whole range."
)
_UNDECIDED = ("too noisy to tell", "none")


class End(Options):
    """One end of a range, and how it changes a claim."""

    name: str
    case: str = ""
    """A further part that a case's label must have."""
    swap: dict[str, str] = Field(default_factory=dict)
    """For a claim's scheme, rival or metric, the one to take in its place."""

    def applied_to(self, claim: Claim) -> Claim:
        """The claim as it reads at this end."""
        named = claim.model_dump(include={"scheme", "against", "unlike", "metric"})
        changes = {key: self.swap[value] for key, value in named.items() if value in self.swap}
        cases = (", ".join(filter(None, (each, self.case))) for each in claim.case.split("|"))
        return claim.model_copy(update=changes | {"case": "|".join(cases)})


class Range(Options):
    """A setting or a metric that the paper does not give."""

    why: str
    """Why these ends are plausible. It is printed under the table."""
    ends: tuple[End, ...] = Field(min_length=2)


def readings_of(ranges: Mapping[str, Range], claim: Claim) -> dict[tuple[str, ...], Claim]:
    """The claim at every combination of the ends of the ranges that it names, each reading once."""
    readings: dict[tuple[str, ...], Claim] = {}
    for ends in product(*(ranges[setting].ends for setting in claim.open)):
        reading = claim
        for end in ends:
            reading = end.applied_to(reading)
        if reading not in readings.values():
            readings[tuple(end.name for end in ends)] = reading
    return readings


def examine_over(ranges: Mapping[str, Range], claim: Claim, runs: Sequence[Run]) -> Finding:
    """Measure all readings of a claim, and give them one verdict."""
    if not claim.open:
        return examine(claim, runs)
    readings = {ends: examine(each, runs) for ends, each in readings_of(ranges, claim).items()}
    verdict, why = _joint_verdict(claim.open, readings)
    named = {", ".join(names): finding for names, finding in readings.items()}
    # The fields of a single measurement are those of the first reading that has one.
    first = next((each for each in named.values() if each.measured), next(iter(named.values())))
    return replace(first, claim=claim, verdict=verdict, why=why, readings=named)


def extremes(finding: Finding) -> dict[str, Finding]:
    """The two readings that lie furthest apart, the lower first.

    For a verdict of "depends on" they are two that disagree, so that they bear it out.
    """
    readings = finding.readings
    means = {name: each.measured.mean for name, each in readings.items() if each.measured}
    names = sorted(means, key=means.__getitem__)
    shown = names[:1] + names[-1:]
    if finding.verdict == "depends on":
        pairs = ([a, b] for a, b in combinations(names, 2) if _disagree(readings[a], readings[b]))
        shown = max(pairs, key=lambda pair: means[pair[1]] - means[pair[0]])
    return {name: readings[name] for name in shown}


def _joint_verdict(
    settings: Sequence[str], readings: Mapping[tuple[str, ...], Finding]
) -> tuple[Verdict, str]:
    decided = {names: each for names, each in readings.items() if each.verdict not in _UNDECIDED}
    if not decided:
        noisy = (each for each in readings.values() if each.verdict != "none")
        shown = next(noisy, next(iter(readings.values())))
        return shown.verdict, shown.why
    apart = [
        [setting for setting, a, b in zip(settings, one, other, strict=True) if a != b]
        for one, other in combinations(decided, 2)
        if _disagree(decided[one], decided[other])
    ]
    if apart:
        fewest = min(map(len, apart))
        blamed = {setting for each in apart if len(each) == fewest for setting in each}
        return "depends on", " and ".join(filter(blamed.__contains__, settings))
    first = next(iter(decided.values()))
    if len(decided) == len(readings):
        return first.verdict, first.why if len({each.why for each in decided.values()}) == 1 else ""
    rest = "; ".join(", ".join(names) for names in readings if names not in decided)
    if first.verdict != "not reproduced":
        return first.verdict, f"undecided with {rest}"
    is_noisy = any(each.verdict == "too noisy to tell" for each in readings.values())
    return "too noisy to tell" if is_noisy else "none", f"not reproduced, but undecided with {rest}"


def _disagree(one: Finding, other: Finding) -> bool:
    are_decided = one.verdict not in _UNDECIDED and other.verdict not in _UNDECIDED
    return are_decided and _outcome(one) != _outcome(other)


def _outcome(finding: Finding) -> tuple[str, str]:
    """Too small at one end and too large at the other leaves the paper's figure between them."""
    return finding.verdict, finding.why if finding.why in ("smaller", "larger") else ""
