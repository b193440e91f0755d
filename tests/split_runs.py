"""Runs on `sim` for the tests of SDTE and MLB."""

import math

from manypath.schemes.registry import load_scheme
from manypath.sim.engine import run
from manypath.trial import Failure, Trial
from manypath.workload.generate import Workload, make_flows


def fail(topology, name, start_s=0.0, end_s=math.inf):
    return Failure(topology.cables_named(name), start_s, end_s)


def simulate(topology, flows, spec, duration_s=10.0, seed=1, **settings):
    """`flows` is a FlowSet or a Workload."""
    if isinstance(flows, Workload):
        flows = make_flows(topology, flows, duration_s, seed, 1.0)
    scheme = load_scheme(spec)
    outcome = run(Trial(topology, flows, scheme, seed, duration_s, header_bytes=0, **settings))
    assert outcome.error is None
    return outcome


def utilisations(topology, outcome):
    return 8 * outcome.link_bytes[-1] / outcome.measured_s / topology.rates_bps


def values(outcome, series):
    return [value for _, value in outcome.series.get(series, [])]
