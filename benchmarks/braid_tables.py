"""Prints the tables of docs/schemes/braid.md from the results of its two experiments."""

import argparse
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from statistics import geometric_mean

import manypath

GROUPS: dict[str, Callable[[str], bool]] = {
    "All": lambda case: True,
    "Healthy and even": lambda case: "healthy" in case and "random graph" not in case,
    "Uneven or faulty": lambda case: "healthy" not in case or "random graph" in case,
    "Faulty, and not a random graph": lambda case: "healthy" not in case and "random" not in case,
    "Rings and all-to-all": lambda case: "ring" in case or "all-to-all" in case,
    "Permutations": lambda case: "permutation" in case,
    "Incast": lambda case: "incast" in case,
    "Web search": lambda case: "web search" in case,
}


def mean_of(comparison, standing) -> float:
    return standing.score(comparison.metric).mean


def as_a_burst(comparison):
    """Web search lasts too briefly to settle, but every flow ends. So no scheme is set aside."""
    if any(standing.total("unfinished") for standing in comparison.ranking):
        raise SystemExit(f"{comparison.case}: flows did not finish")
    ranking = sorted(comparison.ranking, key=lambda standing: mean_of(comparison, standing))
    return replace(comparison, ranking=ranking, unfit={})


def cases(comparisons) -> Iterator[str]:
    """braid against each case's best rival, as CSV. The means go to standard error."""
    yield "network,links,traffic,rate,braid_us,best_rival,change,margin,gap_to_bound,winners"
    ratios, at_bound = {}, {}
    for each in comparisons:
        braid = each.baseline
        rival = next(s for s in each.ranking if not s.scheme.startswith("braid"))
        change, gap = braid.change_from(rival, each.metric), braid.gap(each.metric)
        ratios[each.case] = 1 + change.mean
        at_bound[each.case] = 1 / (1 + rival.gap(each.metric).mean)
        winners = " ".join(scheme.partition(":")[0] for scheme in each.winners)
        yield (
            f"{each.case.replace(', ', ',')},{1e6 * mean_of(each, braid):.1f},"
            f"{rival.scheme.partition(':')[0]},{change.mean:.3f},{change.margin:.3f},"
            f"{gap.mean:.3f},{winners}"
        )
    for name, holds in GROUPS.items():
        chosen = list(filter(holds, ratios))
        mean, most = (geometric_mean(of[c] for c in chosen) - 1 for of in (ratios, at_bound))
        print(
            f"{name}, {len(chosen)} cases: {mean:+.1%}. At the bound: {most:+.1%}", file=sys.stderr
        )


def parts(comparisons) -> Iterator[str]:
    """What each other scheme of the experiment takes longer than braid."""
    yield "| Scheme | Mean | Worst case | Best case |"
    yield "| --- | --- | --- | --- |"
    for scheme in sorted({s.scheme for s in comparisons[0].ranking} - {"braid"}):
        changes = {
            each.case: each.change(next(s for s in each.ranking if s.scheme == scheme))
            for each in comparisons
        }
        mean = geometric_mean(1 + change.mean for change in changes.values()) - 1
        worst, best = (pick(changes, key=lambda case: changes[case].mean) for pick in (max, min))
        yield (
            f"| `{scheme}` | {mean:+.1%} | {changes[worst].mean:+.0%}: {worst} "
            f"| {changes[best].mean:+.0%}: {best} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("cases", "parts"))
    parser.add_argument("results", help="of braid-final for the cases, or of braid-development")
    arguments = parser.parse_args()
    comparisons = list(map(as_a_burst, manypath.compare(manypath.load_results(arguments.results))))
    print("\n".join({"cases": cases, "parts": parts}[arguments.table](comparisons)))


if __name__ == "__main__":
    main()
