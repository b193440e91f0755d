"""How often a run is called overloaded or unsettled: the figures in docs/judging.md."""

import argparse
from collections import Counter

from manypath.experiment.figures.settling import examine
from manypath.experiment.planning.conditions import build_trial
from manypath.experiment.settings.experiments import Settings
from manypath.schemes.registry import load_scheme
from manypath.sim.engine import run

WEB = {"pattern": "random", "sizes": "websearch"}
# With random destinations, spf fills a link at load 0.31 and ecmp at load 1.
CASES = [
    *(("spf", WEB | {"load": 0.5, "duration": s}) for s in (0.5, 2, 10)),
    ("spf", WEB | {"load": 0.375, "duration": 10}),
    ("ecmp", WEB | {"load": 1.2, "duration": 10}),
    *(("spf", WEB | {"load": 0.15, "duration": s}) for s in (0.5, 2, 10)),
    *(("ecmp", WEB | {"load": 0.5, "duration": s}) for s in (0.5, 2, 10)),
    ("ecmp", WEB | {"load": 0.5, "duration": 2, "warmup": 0.4}),
    ("ecmp", WEB | {"load": 0.7, "duration": 10}),
    ("ecmp", WEB | {"load": 0.5, "duration": 10, "arrivals": "onoff"}),
    ("ecmp", WEB | {"load": 0.5, "duration": 10, "sizes": "datamining"}),
    ("ecmp", WEB | {"load": 0.5, "duration": 2, "sizes": "fixed:1MB"}),
    ("ecmp", WEB | {"arrivals": "closed", "duration": 2}),
    ("ecmp", {"pattern": "random", "arrivals": "closed", "duration": 10}),
    ("hedera", {"pattern": "bijection", "duration": 10}),
    ("ecmp", {"sizes": "websearch", "load": 0.7, "link_rate": "10Mbps", "duration": 30}),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    seeds = range(1, parser.parse_args().seeds + 1)
    print("| Scheme | Settings | Overloaded | Not settled |\n| --- | --- | --- | --- |")
    for spec, stated in CASES:
        settings, found = Settings(engine="sim", **stated), Counter[str]()
        for seed in seeds:
            trial = build_trial(settings, load_scheme(spec), seed)
            found.update(key for key, cause in examine(trial, run(trial)).items() if cause)
        text = ", ".join(f"{key} {value}" for key, value in stated.items())
        print(f"| {spec} | {text} | {found['overloaded']} | {found['unsettled']} |", flush=True)


if __name__ == "__main__":
    main()
