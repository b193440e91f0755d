import gc
import os

import pytest

import manypath.cli  # noqa: F401 (before numpy, so that BLAS has one thread, as in a run)
from manypath.testing import LIVE_ENGINES, why_not

# Files and tests that are live, but with no assertion that a busy machine could upset.
UNTIMED = {
    "test_balancer_packets",
    "test_bmv2_builds",
    "test_braid_runs",
    "test_live_commands",
    "test_live_page",
    "test_port_address_packets",
    "test_stock_machine",
    "test_switch_p4runtime",
    "test_unusual_programs",
    "test_vlan_tree_packets",
    "test_weighted_group_packets",
    "test_arp_ping_udp_tcp_and_fragments_work",
    "test_only_differences_are_written",
    "test_the_controller_reconnects_and_yields_to_another",
    "test_the_papers_addresses_reach_their_hosts",
    "test_traffic_goes_on_when_the_flow_table_is_full",
    "test_transfers_outlive_a_switch_that_restarts_and_a_link_that_fails",
}


def is_timed(item):
    given = item.callspec.params if hasattr(item, "callspec") else {}
    is_live = "embedded" in item.fixturenames or given.get("engine") in LIVE_ENGINES
    names = item.path.stem, item.originalname
    return item.path.stem == "test_switch_network" or (is_live and UNTIMED.isdisjoint(names))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since the live tests mostly wait."""
    return (os.cpu_count() or 1) + 1


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """What is imported and collected stays to the end, so looking for garbage in it is wasted."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="module", params=LIVE_ENGINES)
def engine(request):
    """Each live engine in turn."""
    if reason := why_not(request.param):
        pytest.skip(reason)
    return request.param


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A whole BMv2 fabric is slow to start and needs an idle machine, so few run by default."""
    for item in items:
        if is_timed(item):
            item.add_marker(pytest.mark.timed)
        on_bmv2 = getattr(item, "callspec", None) and item.callspec.params.get("engine") == "bmv2"
        if on_bmv2 and item.path.name.startswith("test_live_") and "also_bmv2" not in item.keywords:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def embedded():
    """For tests of what the two live engines share, which need not run twice."""
    if reason := why_not("embedded"):
        pytest.skip(reason)
    return "embedded"
