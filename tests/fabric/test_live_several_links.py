"""Real TCP between hosts with several links."""

import numpy as np
import pytest

from manypath.fabric import engine as live
from manypath.fabric.support import default_link_rate
from manypath.schemes.registry import load_scheme
from manypath.topology.model import Cable, Topology
from manypath.trial import Failure, Trial
from manypath.workload.model import FlowSet


@pytest.mark.parametrize(
    "scheme",
    [
        "ecmp",
        *(pytest.param(s, marks=pytest.mark.slow) for s in ("stp", "tpm:ties=shortest", "pflbs")),
    ],
)
def test_flows_outlive_a_hosts_link_and_pass_no_other_host(engine, scheme):
    """Once a-s is cut, the way through m is the shortest, and a-t-u-v-s-b the only one allowed."""
    rate_bps = min(default_link_rate(engine), 2e6)
    links = "a-s a-t b-s m-s m-t t-u u-v v-s"
    cables = [Cable(*link.split("-"), rate_bps) for link in links.split()]
    topology = Topology("detour", ["a", "b", "m"], ["s", "t", "u", "v"], cables)
    flows = FlowSet.of(0, [0, 1], [1, 0], int(rate_bps / 8))
    failures = (Failure(topology.cables_named("a-s"), 0.5),)
    settings = {"duration_s": 120, "until_done": True, "buffer_packets": 20, "failures": failures}
    outcome = live.run(Trial(topology, flows, load_scheme(scheme), **settings), engine)
    assert outcome.error is None
    assert outcome.delivered_bytes.tolist() == flows.size_bytes.tolist()
    route = outcome.routes[0]
    assert topology.stated_nodes_on(route[route >= 0]) == list("atuvsb")
    sent = {name: outcome.link_bytes[-1, topology.cables_named(name)[0]] for name in links.split()}
    assert min(sent["a-s"], sent["a-t"]) > 0.1 * flows.size_bytes[0]
    assert np.max([sent["m-s"], sent["m-t"]]) < 2000  # what an idle Linux host may say by itself
