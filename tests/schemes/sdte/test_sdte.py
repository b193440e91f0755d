import json
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest

from manypath.cli.main import main
from manypath.schemes.registry import load_scheme
from manypath.schemes.sdte.scheme import largest_change
from manypath.topology.fattree import fattree
from manypath.topology.model import Cable, Topology
from manypath.workload.generate import Workload
from manypath.workload.model import FlowSet
from split_runs import fail, simulate, utilisations, values

TREE = fattree(4, 1e9)
TWO_DOWN = fail(TREE, "a0-c0"), fail(TREE, "a2-c1")


def replans(spec, rates):
    """Whether each period, with one pair sending at these rates, led to a plan."""
    network = Mock(topology=TREE, down_links=set(), duration_s=10.0)
    scheme, counted, planned = load_scheme(spec).create(network), np.zeros((8, 8)), []
    scheme.on_start()
    network.rack_bytes.return_value = counted
    for now_s, rate in enumerate(rates, start=1):
        network.now.return_value = now_s
        network.record.reset_mock()
        counted[0, 5] += rate
        scheme.step()
        planned.append(int(any(call.args[0] == "gap" for call in network.record.mock_calls)))
    return planned


@pytest.mark.parametrize(
    ("spec", "rates", "expected"),
    [
        ("sdte", [0, 100, 110, 100, 121, 121, 90], [0, 1, 0, 0, 1, 0, 1]),
        ("sdte", [100, 118, 118, 139, 164, 193], [1, 0, 0, 0, 1, 0]),
        ("sdte:threshold=0.15", [100, 118, 118], [1, 1, 0]),
    ],
)
def test_both_thresholds(spec, rates, expected):
    assert replans(spec, rates) == expected


def test_acknowledgements_are_no_change_but_a_new_pair_is():
    old = np.array([[0, 100.0], [2, 0]])
    assert largest_change(old, np.array([[0, 100], [2.6, 0]])) < 0.15
    assert largest_change(old, np.array([[0, 100], [30, 0]])) > 0.2


@pytest.mark.parametrize("seeds", [1, pytest.param(5, marks=pytest.mark.slow)])
def test_with_two_links_down_the_busiest_link_is_less_busy_than_with_ecmp(seeds):
    workload = Workload(pattern="random", sizes="fixed:1MB", load=0.4)
    highest = {
        spec: np.array(
            [
                utilisations(TREE, outcome)[TREE.is_switch_link].max()
                for seed in range(1, seeds + 1)
                for outcome in [simulate(TREE, workload, spec, seed=seed, failures=TWO_DOWN)]
            ]
        )
        for spec in ("ecmp", "sdte", "optimal")
    }
    print({spec: (each.mean().round(3), each.round(3)) for spec, each in highest.items()})
    assert (highest["sdte"] < highest["ecmp"]).all()
    assert (highest["optimal"] < highest["ecmp"]).all()


@pytest.mark.parametrize("spec", ["sdte", "optimal"])
def test_running_flows_move_to_a_detour(spec):
    cables = [Cable(a, b, 1e6) for a, b in ("ab", "ac", "cb")]
    cables += [Cable("src", "a", 1e9), Cable("dst", "b", 1e9)]
    triangle = Topology("triangle", ["src", "dst"], "abc", cables)
    outcome = simulate(triangle, FlowSet.of(0, np.zeros(40), 1), spec)
    assert 8 * outcome.measured_bytes == pytest.approx(0.5 * 1e6 + 9.5 * 2e6, rel=0.01)
    assert values(outcome, "optimum_utilisation")[:2] == pytest.approx([0.5, 1], rel=0.01)
    assert max(values(outcome, "gap") + values(outcome, "rounding_error")) < 0.01
    assert [time_s for time_s, _ in outcome.series["matrix_change"]] == [0.5, 1.5, 3.5, 7.5]
    assert "measured after 500 ms" in outcome.notes[-1]


def test_a_large_plan_shows_its_progress_and_a_small_one_is_quiet(capsys, caplog, monkeypatch):
    monkeypatch.setattr("manypath.algorithms.progress._EVERY_S", 0)
    plan(capsys, "weights --topo fattree:4 --matrix stride --down a0-c0")
    assert not caplog.messages
    plan(capsys, "weights --topo fattree:8 --matrix stride")
    assert caplog.messages[:2] == [
        "planning splits for 80 switches: the LP",
        "planning splits for 80 switches: descent, step 1 of at most 500",
    ]


def test_the_command_line_keeps_blas_to_one_thread():
    """With more, they spin, and the priced search takes several times as long."""
    code = (
        "import os, sys; os.environ.pop('OPENBLAS_NUM_THREADS', None); import manypath.cli; "
        "print(os.environ['OPENBLAS_NUM_THREADS'], 'numpy' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "1 False\n"


@pytest.mark.parametrize("spec", ["sdte", "optimal"])
def test_every_flow_finishes_through_a_partition_and_its_repair(spec):
    failures = fail(TREE, "e0-a0", 1.5, 3.5), fail(TREE, "e0-a1", 2.5, 4.5), *TWO_DOWN
    workload = Workload(pattern="staggered", sizes="fixed:20MB", load=0.2)
    outcome = simulate(TREE, workload, f"{spec}:1s", 6.0, failures=failures, drain_s=20)
    assert np.isfinite(outcome.finish_s).all()
    assert {1.5, 2.5, 3.5, 4.5} <= {time_s for time_s, _ in outcome.series["gap"]}


def plan(capsys, words):
    with pytest.raises(SystemExit) as stop:
        main(["plan", *words.split()])
    return stop.value.code or 0, *capsys.readouterr()


@pytest.mark.parametrize("command", ["weights", "weights --optimal", "logit", "logit --gamma 32"])
def test_plan_prints_splits_loads_and_the_gap(capsys, command):
    words = f"{command} --topo fattree:4 --matrix stride --down a0-c0"
    status, out, _ = plan(capsys, f"{words} --json")
    document = json.loads(out)
    assert status == 0
    assert document["optimum"] == pytest.approx(4 / 3)  # four hosts' traffic on three links
    assert document["ecmp_utilisation"] == pytest.approx(2)
    assert document["gap"] < (0.02 if "weights" in command else document["ecmp_gap"])
    assert len(document["links"]) == 62
    assert (
        max(link["utilisation"] for link in document["links"]) == document["max_link_utilisation"]
    )
    assert len(document["splits"]) == 8 * 19
    for split in document["splits"]:
        assert sum(hop["share"] for hop in split["next_hops"]) == pytest.approx(1)
    assert "200.0%, 50.0% above the optimum" in plan(capsys, words)[1]


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("weights --down e0-a0 --down e0-a1", 0, "no path are left out: 2"),
        ("logit --down e0-a0 --down e0-a1 --gamma 20", 0, "no path are left out: 2"),
        ("weights --down h0-e0", 2, "a host's link"),
        ("logit --gamma 5", 2, "cannot converge"),
        ("logit --gamma nan", 2, "gamma"),
        ("logit --tuning kc=1", 2, "kc"),
    ],
)
def test_plan_says_what_is_wrong(capsys, words, status, message):
    found, _, err = plan(capsys, words)
    assert found == status
    assert message in err
