"""One control step of LESSOR with 2,000 long flows on a k=16 fat-tree.

Times are processor time on `sim`, with kernels already compiled. The full step is the worst one:
every flow is new, so it fills the path dictionary, runs the FPTAS, rounds, and gives 2,000 orders.
"""

import argparse
import statistics
import time
from dataclasses import replace

import numpy as np

from manypath.schemes.lessor.scheme import Lessor
from manypath.schemes.registry import load_scheme
from manypath.sim.engine import run
from manypath.topology.fattree import fattree
from manypath.trial import Trial
from manypath.workload.model import UNBOUNDED, FlowSet

K, FLOWS, TARGET_S = 16, 2000, 1.0


def step_times(sized: bool, seed: int) -> list[float]:
    """The flows start together between random hosts. Ten more follow, one at a time."""
    times_s = []

    class Timed(Lessor):
        def _step(self) -> None:
            start_s = time.process_time()
            super()._step()
            times_s.append(time.process_time() - start_s)

    topology, rng = fattree(K, 1e9), np.random.default_rng(seed)
    start_s = np.append(np.zeros(FLOWS), 2e-4 * np.arange(1, 11))
    hosts, count = len(topology.hosts), len(start_s)
    src = rng.integers(hosts, size=count)
    dst = (src + rng.integers(1, hosts, size=count)) % hosts
    flows = FlowSet.of(start_s, src, dst, rng.uniform(1e6, 3e7, count) if sized else UNBOUNDED)
    scheme = replace(load_scheme("lessor"), scheme=Timed)
    # With a control delay, the simulator carries orders out after the step and not within it.
    run(Trial(topology, flows, scheme, seed, duration_s=2.1e-3, samples=1, control_delay_s=1e-5))
    return times_s


def measure(quick: bool) -> list[dict]:
    """One row for flows with sizes and one for endless flows: medians over the seeds."""
    rows = []
    for sized in (True, False):
        runs = [step_times(sized, seed) for seed in range(1, 2 if quick else 6)]
        rows.append(
            {
                "scheme": "lessor",
                "k": K,
                "flows": FLOWS,
                "sizes": "1 to 30 MB" if sized else "endless",
                "step_s": statistics.median(times[0] for times in runs),
                "incremental_step_s": statistics.median(t for times in runs for t in times[1:]),
                "target_s": TARGET_S,
            }
        )
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one seed instead of five")
    for row in measure(parser.parse_args().quick):
        print(*(f"{key}={value}" for key, value in row.items()), sep="  ")
