"""Completion times against SimGrid's, through the benchmark's driver."""

import runpy
from pathlib import Path

import numpy as np
import pytest


@pytest.mark.slow
def test_simgrid_gives_the_same_completion_times(tmp_path):
    bench = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "simgrid_bench.py"))
    peer = bench["build_peer"](tmp_path)
    if peer is None:
        pytest.skip("needs g++ and libsimgrid-dev")
    trial = bench["websearch_trial"](8, 2000)
    _, times_s, routes = bench["time_sim"](trial)
    _, peer_times_s = bench["time_peer"](peer, trial, routes, 120)
    np.testing.assert_allclose(times_s, peer_times_s, rtol=1e-6)
