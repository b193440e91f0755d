"""How far the length of a window moves a result: the figure in docs/packet.md."""

from collections.abc import Iterator

import numpy as np

from manypath.experiment.results.intervals import estimate
from manypath.packetsim import engine, grouping
from manypath.schemes.registry import load_scheme
from manypath.topology.load import load_topology
from manypath.trial import Trial
from manypath.workload.generate import Workload, make_flows

CASES = {"lessor": "poisson", "tpm": "poisson", "pflbs": "poisson", "ecmp": "closed"}
DELAY_PS, DURATION_S = 10**6, 0.01


def mean_time_s(scheme: str, seed: int, window_ps: int) -> float:
    topology = load_topology("fattree:4", 10e9, DELAY_PS / 1e12)
    load = {"load": 0.3} if CASES[scheme] == "poisson" else {}
    workload = Workload(pattern="random", sizes="fixed:120kB", arrivals=CASES[scheme], **load)
    flows = make_flows(topology, workload, DURATION_S, seed)
    grouping._LONGEST_WINDOW_PS = window_ps
    outcome = engine.run(
        Trial(topology, flows, load_scheme(scheme), seed, DURATION_S, 1.0, min_rto_s=1e-3)
    )
    return float(np.nanmean(outcome.finish_s - outcome.start_s))


def measure(quick: bool) -> Iterator[dict]:
    """The change in the mean completion time from windows a twentieth as long, in percent."""
    for scheme, arrivals in CASES.items():
        changes = [
            100 * mean_time_s(scheme, seed, DELAY_PS) / mean_time_s(scheme, seed, DELAY_PS // 20)
            - 100
            for seed in range(5 if quick else 40)
        ]
        row = {"scheme": scheme, "arrivals": arrivals}
        found = estimate(changes)
        yield row | {"change": found.mean, "margin": found.margin}
