"""Which schemes a plot shows, since more than a few lines tangle."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from statistics import fmean

from manypath.errors import InputError
from manypath.experiment.results.compare import Comparison, Standing
from manypath.experiment.results.stored import Results
from manypath.text.spec import unknown

LEADERS = 5
"""Beside the baseline."""

Wanted = Collection[str] | None
"""The schemes that the user asked for. None stands for the leaders."""


def wanted_schemes(results: Results, plot: str | Sequence[str] | None) -> Wanted:
    """Check `--plot`: specs as the table has them, with commas between them, or `all`."""
    if not plot:
        return None
    known = list(dict.fromkeys(run.scheme for run in results.runs))
    listed = plot if isinstance(plot, str) else ",".join(plot)
    names = [name.strip() for name in listed.split(",")]
    for name in names:
        if name not in (*known, "all"):
            raise InputError(f"--plot: {unknown('scheme', name, ['all', *known])}")
    return known if "all" in names else names


def plotted(comparisons: Sequence[Comparison], wanted: Wanted = None) -> list[str]:
    """The schemes of a plot of these cases: those that win one first, then by their mean place."""
    places = defaultdict(list)
    for comparison in comparisons:
        for place, standing in enumerate(comparison.ranking):
            places[standing.scheme].append(place)
    ranked = sorted(places, key=lambda scheme: (0 not in places[scheme], fmean(places[scheme])))
    baselines = {comparison.baseline.scheme for comparison in comparisons}
    if wanted is None:
        # One that only repeats the baseline would be a line hidden under another.
        others = [scheme for scheme in ranked if scheme not in baselines]
        differing = {s.scheme for c in comparisons for s in c.ranking if _differs(s, c)}
        wanted = sorted(others, key=lambda scheme: scheme not in differing)[:LEADERS]
    return [scheme for scheme in ranked if scheme in baselines or scheme in wanted]


def narrowed(comparison: Comparison, wanted: Wanted = None) -> Comparison:
    """The case with only the schemes that its plots show."""
    kept = plotted([comparison], wanted)
    return replace(comparison, ranking=[s for s in comparison.ranking if s.scheme in kept])


def _differs(standing: Standing, comparison: Comparison) -> bool:
    return standing.estimate(comparison.metric) != comparison.baseline.estimate(comparison.metric)
