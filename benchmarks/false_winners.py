"""How often one of several equal schemes is named the winner: the figures in docs/judging.md."""

import argparse
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from manypath.arrays import Floats
from manypath.experiment.results.compare import Comparison, compare
from manypath.experiment.results.precision import FIRST_SEEDS, imprecise, next_seeds

Noise = Callable[[np.random.Generator, tuple[int, int]], Floats]

NOISES: dict[str, Noise] = {
    "Ordinary: lognormal, 5%": lambda rng, shape: rng.lognormal(0, 0.05, shape),
    "Lognormal, sigma 1": lambda rng, shape: rng.lognormal(0, 1, shape),
    "Pareto, shape 1.5": lambda rng, shape: 1 + rng.pareto(1.5, shape),
    "Ten times as slow in 4 seeds of 10": lambda rng, shape: 1 + 9.0 * (rng.random(shape) < 0.4),
}
MOST_SEEDS, PRECISION = 50, 0.03


def figures(noise: Noise, rng: np.random.Generator, schemes: int, seeds: int) -> Floats:
    """`[scheme, seed]`. A seed's traffic moves all the schemes together."""
    return noise(rng, (schemes, seeds)) * rng.lognormal(0, 0.15, seeds)


def compared(values: Floats) -> Comparison:
    """As `manypath run` would judge these completion times."""
    counts = {"unfinished": 0, "sized_flows": 1000}
    runs = [
        SimpleNamespace(
            scheme=f"s{scheme}", case="", seed=seed, error=None, summary={"fct_mean_s": x} | counts
        )
        for scheme, row in enumerate(values.tolist())
        for seed, x in enumerate(row)
    ]
    results: Any = SimpleNamespace(runs=runs, baseline=None, rank_by=None)
    return compare(results)[0]


def until_precise(values: Floats) -> Comparison:
    """With as many of the seeds as `--precision` would run."""
    seeds = FIRST_SEEDS
    while imprecise(found := compared(values[:, :seeds]), PRECISION) and seeds < values.shape[1]:
        seeds = next_seeds(seeds)
    return found


def verdicts(
    noise: Noise, schemes: int, seeds: int | None, count: int, lead: float = 0.0
) -> list[list[str]]:
    """The winners of many comparisons, in which `s0` has this lead. No `seeds` is `--precision`."""
    rng, found = np.random.default_rng([schemes, seeds or 0]), []
    for _ in range(count):
        values = figures(noise, rng, schemes, seeds or MOST_SEEDS)
        values[0] *= 1 - lead
        found.append((compared if seeds else until_precise)(values).winners)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--comparisons", type=int, default=10_000, help="of two; a fifth of ten")
    count = parser.parse_args().comparisons
    print("Each cell: a single winner is named (some scheme is ruled out).")
    print("| Noise | Schemes | 3 seeds | 5 | 10 | `--precision 3%` |\n" + "| --- " * 6 + "|")
    for name, noise in NOISES.items():
        for schemes in (2, 10):
            cells = []
            for seeds in (3, 5, 10, None):
                found = verdicts(noise, schemes, seeds, 2 * count // schemes)
                sizes = np.array([len(each) for each in found])
                cells.append(f"{np.mean(sizes == 1):.1%} ({np.mean(sizes < schemes):.1%})")
            print(f"| {name} | {schemes} | {' | '.join(cells)} |", flush=True)
    for schemes in (2, 10):
        found = verdicts(next(iter(NOISES.values())), schemes, 5, count, lead=0.2)
        print(
            f"A 20% lead among {schemes}, with 5 seeds, is found: {found.count(['s0']) / count:.1%}"
        )


if __name__ == "__main__":
    main()
