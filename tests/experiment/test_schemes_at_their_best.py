"""No scheme loses by a choice that is ours and not its paper's."""

import csv
import re
from pathlib import Path

import pytest
from pytest import approx

import manypath
from manypath.errors import InputError

QUIET = {"report": False, "jobs": 1, "optimum": False}
FAST = QUIET | {"engine": "packet", "link_rate": "100Gbps", "link_delay": "1us", "min_rto": "1ms"}
WEB = {"pattern": "random:outside=rack", "sizes": "websearch:scale=0.1", "load": 0.4}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def only_run(**settings):
    (run,) = manypath.run(**settings).runs
    return run


def flow_list(*rows):
    Path("flows.csv").write_text("\n".join(["start,src,dst,bytes", *rows]))
    return "flows.csv"


def two_spines(slow_rate):
    hosts = [f"h{number}" for number in range(4)]
    links = [[host, f"e{number // 2}"] for number, host in enumerate(hosts)]
    links += [["e0", "c0", slow_rate], ["e0", "c1"], ["e1", "c0"], ["e1", "c1"]]
    Path(f"{slow_rate}.toml").write_text(
        f"format = 1\nrate = '10Gbps'\ndelay = '1us'\nhosts = {hosts}\n"
        f"switches = ['e0', 'e1', 'c0', 'c1']\nlinks = {links}\n"
    )
    return f"{slow_rate}.toml"


def test_lessor_takes_back_what_silent_connections_had_reserved():
    tcp = {"congestion_control": "dctcp", "ecn_threshold": 65, "buffer": 500}
    job = {
        "collective": "all-to-all:32MB:parallel=2:repeat=3",
        "topo": "leafspine:hosts=2:spines=2",
    }
    assert only_run(scheme="lessor", **tcp, **job, **FAST).summary["job_time_s"] < 15e-3


def test_lessor_polls_as_often_for_each_byte_at_any_rate():
    polls = [
        only_run(
            engine="sim",
            scheme="lessor",
            link_rate=rate,
            link_delay=0,
            duration=3e9 / rate,
            **QUIET,
        ).summary["counters"]["polls"]
        for rate in (1e9, 10e9, 100e9)
    ]
    assert polls == approx([15] * 3, abs=1)


@pytest.mark.parametrize(
    ("scheme", "name"), [("lessor", "predicted_utilisation"), ("hedera:200ms", "elephants")]
)
def test_a_flow_is_seen_again_after_its_rack_restarts(scheme, name):
    given = {"engine": "packet", "link_rate": "10Mbps", "flows": flow_list("0,h0,h15,inf")}
    run = only_run(scheme=scheme, duration=14, fail="e0@10..10.1", **given, **QUIET)
    assert run.series[name][-1][1] == approx(1, abs=0.1)


def test_hula_s_probes_wait_for_no_controller():
    given = (
        FAST | WEB | {"scheme": "hula", "topo": "leafspine", "duration": "300us", "drain": "1ms"}
    )
    at_once, delayed = (only_run(control_delay=delay, **given).summary for delay in (0, "4ms"))
    assert delayed["fct_mean_s"] == at_once["fct_mean_s"]
    assert not any("never acted" in text for text in delayed["warnings"])


@pytest.mark.parametrize(
    ("engine", "scheme"),
    [
        *(("packet", scheme) for scheme in ("conga", "hula", "drill", "pflbs", "wcmp")),
        *(("sim", scheme) for scheme in ("wcmp", "lessor", "pflbs", "mlb:period=1ms")),
    ],
)
def test_a_known_slow_link_is_one_that_the_topology_states(engine, scheme):
    given = QUIET | {"engine": engine, "scheme": scheme, "duration": "6ms", "drain": 1}
    given |= {"pattern": "stride", "sizes": "fixed:300kB", "arrivals": "poisson:rate=1000"}
    stated = only_run(topo=two_spines("1Gbps"), **given).summary
    known, secret = (
        only_run(topo=two_spines("10Gbps"), degrade=f"e0-c0@0:rate=10%{more}", **given).summary
        for more in (":known=true", "")
    )
    assert known["fct_mean_s"] == approx(stated["fct_mean_s"], rel=1e-3)
    is_noted = [any("known=true" in text for text in run["notes"]) for run in (known, secret)]
    assert is_noted == [False, scheme in ("conga", "hula", "mlb:period=1ms")]


@pytest.mark.parametrize(
    ("engine", "scheme"),
    [
        *(("packet", scheme) for scheme in ("conga", "hula", "wcmp")),
        *(("sim", scheme) for scheme in ("wcmp", "lessor", "tpm", "sdte:period=1ms")),
    ],
)
def test_a_scheme_learns_of_a_port_that_renegotiates_while_it_runs(engine, scheme):
    given = QUIET | {"engine": engine, "scheme": scheme, "topo": two_spines("10Gbps")}
    given |= {"pattern": "stride", "sizes": "fixed:150kB", "arrivals": "poisson:rate=2000"}
    given |= {"duration": "20ms", "warmup": "4ms", "drain": 5}
    known, secret = (
        only_run(degrade=f"e0-c0@1ms:rate=5%{more}", **given).summary["fct_mean_s"]
        for more in (":known=true", "")
    )
    assert known < 0.8 * secret


def test_only_a_rate_can_be_known():
    with pytest.raises(InputError, match="only a rate can be known"):
        only_run(scheme="ecmp", degrade="e0-a0@0:loss=1%:known=true", engine="sim", **QUIET)


@pytest.mark.parametrize("engine", ["sim", "packet"])
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_sdte_s_controller_keeps_the_shares_that_hashes_only_aim_at(engine, seed):
    flows = flow_list(*(f"0,h{n % 2},h{2 + n % 2},inf" for n in range(8)))
    given = QUIET | {"engine": engine, "topo": two_spines("3.3Gbps"), "flows": flows, "seed": seed}
    run = only_run(scheme="sdte:place=controller:period=1ms", duration="6ms", **given)
    with (run.folder / "flows.csv").open() as file:
        assert sum("c0" in row["path"] for row in csv.DictReader(file)) == 2


def test_sdte_s_controller_moves_flows_off_a_failed_link_and_needs_whole_flows():
    given = QUIET | {
        "engine": "sim",
        "topo": "leafspine",
        "sizes": "fixed:10MB",
        "arrivals": "once",
    }
    found = only_run(scheme="sdte:place=controller", fail="c0@1ms", **given).summary
    assert (found["unfinished"], found["counters"]["moves"] > 0) == (0, True)
    with pytest.raises(InputError, match="needs per=flow"):
        only_run(scheme="sdte:place=controller:per=packet", **given)


def test_each_paper_s_scheme_says_what_it_did(command):
    traffic = "--topo two-speeds-100g --sizes fixed:1MB --load 0.5 --duration 4ms"
    schemes = "tpm,pflbs,lessor,sdte:period=1ms,mlb:period=500us"
    ended = command(f"run --engine sim {traffic} --scheme {schemes} --no-report --jobs 1")
    lines = [line for line in ended.out.splitlines() if ", in its run: " in line]
    assert sorted(line.partition(",")[0] for line in lines) == sorted(schemes.split(","))
    assert all(re.search(r"run: \D+ [1-9]", line) for line in lines)
