"""A run says when its figure does not show the scheme, and waits for nothing in vain."""

from itertools import pairwise
from pathlib import Path

import pytest
from pytest import approx

import manypath
from manypath.errors import InputError

QUIET = {"report": False, "jobs": 1, "optimum": False}
FAST = QUIET | {"link_rate": "100Gbps", "link_delay": "1us", "topo": "leafspine"}
PACKET = FAST | {"engine": "packet", "min_rto": "1ms"}
SMALL = {"topo": "leafspine:leaves=2:spines=2:hosts=2"}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def summary(**settings):
    (run,) = manypath.run(**settings).runs
    return run.summary


def warned(**settings):
    return "\n".join(summary(**settings)["warnings"])


def flow_list(*rows):
    Path("flows.csv").write_text("\n".join(["start,src,dst,bytes", *rows]))
    return "flows.csv"


@pytest.mark.parametrize(
    ("scheme", "bps", "closes_s"), [("ecmp", 498e9, 1.356e-3), ("spray", 955e9, 1.116e-3)]
)
def test_a_job_with_a_dead_host_is_measured_to_its_last_finish(scheme, bps, closes_s):
    job = {"collective": "allreduce:8MB:placement=spread", "fail": "h5-e1@0.5ms"}
    found = summary(engine="sim", scheme=scheme, **job, **FAST)
    assert (found["throughput_bps"], found["measured_s"]) == approx((bps, closes_s), rel=2e-3)
    assert any(text.startswith("h5 was cut off for good") for text in found["warnings"])


@pytest.mark.parametrize("fault", [{"fail": "h2-e1@20us"}, {"degrade": "h2-e1@20us:loss=1"}])
def test_probes_are_not_simulated_on_once_only_cut_off_flows_are_left(fault):
    job = {"collective": "allreduce:1MB", "scheme": "hula"}
    found = summary(**job, **fault, **PACKET | SMALL)
    assert found["counters"]["probes"] < 1000
    assert any(text.startswith("h2 was cut off") for text in found["warnings"])


def test_a_repair_and_a_later_flow_are_waited_for():
    flows = flow_list("0,h0,h4,1e6", "2,h1,h5,1e6")
    repaired = summary(engine="sim", scheme="ecmp", flows=flows, fail="h4-e1@0..3", **FAST)
    dead = summary(engine="sim", scheme="ecmp", flows=flows, fail="h4-e1@0", **FAST)
    assert (repaired["finished"], dead["finished"]) == (2, 1)
    assert dead["measured_s"] == approx(2, rel=1e-3)


def test_a_run_that_waited_for_a_flow_with_a_path_says_so():
    flows = flow_list("0,h0,h2,1e6")
    given = PACKET | SMALL | {"link_rate": "100Mbps"}
    assert "the run waited 10" in warned(
        scheme="spf", flows=flows, degrade="e0-c0@0:loss=1", **given
    )


@pytest.mark.parametrize("engine", ["sim", "packet"])
def test_mlb_has_acted_only_if_a_flow_starts_after_its_turn(engine):
    given = FAST | SMALL | {"engine": engine, "scheme": "mlb:period=200us", "duration": "1ms"}
    assert "never acted" in warned(flows=flow_list("0,h0,h2,inf"), **given)
    assert "never acted" not in warned(flows=flow_list("0,h0,h2,inf", "3e-4,h1,h3,inf"), **given)


@pytest.mark.parametrize("engine", ["sim", "packet"])
@pytest.mark.parametrize("scheme", ["random", "tpm", "lessor", "hedera:100us", "sdte:period=100us"])
def test_orders_that_arrive_after_the_last_flow_are_no_action(engine, scheme):
    given = FAST | SMALL | {"engine": engine, "scheme": scheme}
    flows = flow_list("0,h0,h2,4e6", "0,h1,h3,4e6")
    assert "never acted" in warned(flows=flows, control_delay="50ms", **given)
    assert "never acted" not in warned(flows=flows, control_delay="10us", **given)


def test_so_are_orders_for_flows_that_ended_in_the_warm_up():
    flows = flow_list("0,h0,h4,4e6", "0.002,h1,h5,1000")
    given = FAST | {"engine": "sim", "scheme": "lessor", "flows": flows}
    assert "never acted" in warned(warmup="1ms", **given)
    assert "never acted" not in warned(**given)


def test_endless_flows_that_start_together_blind_conga():
    given = PACKET | SMALL | {"duration": "300us", "pattern": "stride"}
    assert "--arrivals once:within=30us" in warned(scheme="conga", **given)
    assert "instant" not in warned(scheme="conga", arrivals="once:within=30us", **given)
    assert "instant" not in warned(scheme="ecmp", **given)
    with pytest.raises(InputError, match="within must be under"):
        summary(scheme="conga", arrivals="once:within=1s", **given)


def test_a_default_delay_that_does_not_fit_names_the_preset_that_does():
    given = QUIET | {"engine": "packet", "scheme": "ecmp", "flows": flow_list("0,h0,h15,1000")}
    text = warned(link_rate="100Gbps", **given)
    assert "600 us and holds 4,954 frames" in text and "--preset dctcp-100g" in text
    assert not warned(link_rate="100Gbps", link_delay="50us", **given)
    assert not warned(preset="dctcp-100g", **given)
    assert not warned(**given)


def test_flows_too_huge_to_end_get_no_advice_to_run_longer():
    flows = flow_list(*(f"{0.02 * bool(n)},h{1 + n % 15},h0,1e12" for n in range(24)))
    found = summary(
        engine="sim", scheme="ecmp", link_rate="25Gbps", flows=flows, duration=0.05, **QUIET
    )
    assert found["throughput_bps"] == approx(25e9 * 1448 / 1514, rel=0.01)
    assert not (found["unsettled"] or found["overloaded"])
    assert "too large for this duration" in found["warnings"][-1]


@pytest.mark.parametrize("seed", [2, 4, 5, 9])
def test_data_mining_has_not_filled_the_links_in_ten_seconds(seed):
    traffic = {"pattern": "random", "sizes": "datamining", "load": 0.5, "seed": seed}
    found = summary(engine="sim", scheme="ecmp", duration=10, warmup=2, **traffic, **QUIET)
    assert found["throughput_bps"] < 0.5 * 8e9 and found["unsettled"]


def line_of(switches):
    names = [f"s{number}" for number in range(switches)]
    links = [list(ends) for ends in pairwise(["west", *names, "east"])]
    Path("line.toml").write_text(
        f"format = 1\nhosts = ['west', 'east']\nswitches = {names}\nlinks = {links}\n"
    )
    return QUIET | {"topo": "line.toml", "flows": flow_list("0,west,east,1000"), "engine": "packet"}


def test_a_path_longer_than_the_ttl_is_refused_where_switches_lower_it():
    assert summary(scheme="ecmp", **line_of(63))["finished"] == 1
    with pytest.raises(InputError, match="from west to east has 64 switches"):
        summary(scheme="ecmp", **line_of(64))
    assert summary(scheme="stp", **line_of(64))["finished"] == 1
