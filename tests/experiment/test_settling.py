"""Overload, runs that have not settled, and what is said of each scheme."""

import json
from pathlib import Path

import pytest

from manypath.experiment.figures.settling import examine
from manypath.experiment.planning.conditions import build_trial
from manypath.experiment.settings.experiments import Settings
from manypath.schemes.registry import load_scheme
from manypath.sim.engine import run

SIM = "run --engine sim --no-report --jobs 1"
WEB = "--pattern random --sizes websearch"


def count(key, scheme, seeds=20, **stated):
    settings = Settings(**{"engine": "sim", "pattern": "random", "sizes": "websearch"} | stated)
    trials = (build_trial(settings, load_scheme(scheme), seed) for seed in range(1, seeds + 1))
    return sum(bool(examine(trial, run(trial))[key]) for trial in trials)


def row_of(scheme, ended):
    return next(line for line in ended.out.splitlines() if line.startswith(f"{scheme}  "))


# spf sends 12/15 of four hosts' traffic over one link, which is full at a load of 0.31.
@pytest.mark.parametrize(("scheme", "above", "half"), [("spf", 0.5, 0.156), ("ecmp", 1.6, 0.5)])
def test_overload_is_flagged_where_it_is_certain_and_not_at_half_the_load(scheme, above, half):
    assert count("overloaded", scheme, load=above, duration=2) >= 19
    assert count("overloaded", scheme, load=half, duration=2) <= 1


def test_a_healthy_run_of_the_default_length_has_settled():
    assert count("unsettled", "ecmp", load=0.5) <= 1


def test_a_short_run_says_so_and_its_advice_works(command):
    line = f"{SIM} --scheme ecmp --sizes websearch --load 0.7 --link-rate 10Mbps --drain 10000"
    short = command(f"{line} --repeat 5 --duration 30 --no-optimum")
    assert "has not settled" in short.err
    advice = short.err.partition("Try ")[2].splitlines()[0]
    assert "warning" not in command(f"{line} --repeat 2 --no-optimum {advice}").err


def test_a_few_huge_flows_do_not_hide_that_the_links_have_not_filled():
    # Nine tenths of the bytes are in flows that take over 0.8 s even alone.
    assert count("unsettled", "nonblocking", sizes="datamining", load=0.5, duration=2) >= 18
    long_run = {"duration": 200, "warmup": 40, "seeds": 2}
    assert count("unsettled", "nonblocking", sizes="datamining", load=0.3, **long_run) == 0


def test_an_overloaded_scheme_gets_no_percentage(command):
    ended = command(f"{SIM} {WEB} --scheme ecmp,spf --load 0.5 --drain 60 --repeat 3 --duration 2")
    assert "overloaded" in row_of("spf", ended)
    assert "spf is overloaded in 3 of 3 seeds" in ended.err
    (summary,) = Path("results").glob("*/summary.json")
    first, last = json.loads(summary.read_text())["comparisons"][0]["ranking"]
    assert (first["can_win"], last["overloaded"], last["change"]) == (True, True, None)


def test_with_every_scheme_overloaded_none_wins(command):
    ended = command(f"{SIM} {WEB} --scheme spf,stp --load 0.7 --duration 2 --no-optimum")
    assert "there is no ranking" in ended.out


@pytest.mark.parametrize("traffic", [f"{WEB} --load 0.1 --repeat 3", "--pattern stride"])
def test_a_scheme_cannot_win_by_dropping_the_traffic(command, traffic):
    flags = "--duration 2 --fail c0@0.1 --rank-by max_link_utilisation --no-optimum --json"
    ended = command(f"{SIM} --scheme ecmp,stp:convergence=50 {traffic} {flags}")
    first, last = json.loads(ended.out)["comparisons"][0]["ranking"]
    assert last["value"]["mean"] < first["value"]["mean"]
    assert (first["scheme"], last["can_win"], last["change"]) == ("ecmp", False, None)


def test_a_dead_rack_is_not_held_against_the_scheme():
    assert count("overloaded", "ecmp", seeds=3, load=0.2, duration=2, fail=("e0@0.1",)) == 0


def test_halves_that_disagree_are_found():
    endless = {"pattern": "stride", "sizes": None, "seeds": 1}
    assert count("unsettled", "hedera:period=5s", **endless) == 1
    assert count("unsettled", "hedera:period=5s", warmup=5, **endless) == 0
    assert count("unsettled", "hedera", **endless) == 0


def test_a_scheme_that_never_acted_is_warned_of_even_if_it_does_in_the_drain(command):
    idle = ["hedera", "sdte", "optimal", "mlb", "pflbs", "lessor:labels=false"]
    flags = "--arrivals once --sizes fixed:100MB --duration 30ms --drain 2 --no-optimum --json"
    ended = command(f"{SIM} {flags} --scheme {','.join(idle)},ecmp,tpm,lessor,hedera:10ms")
    runs = json.loads(ended.out)["runs"]
    assert [run["scheme"] for run in runs if "never acted" in " ".join(run["warnings"])] == idle


def test_the_table_states_what_each_scheme_was_given(command):
    out = command(f"{SIM} --scheme ecmp,lessor,mptcp,optimal --duration 1 --control-delay 5ms").out
    lines = out.splitlines()
    assert "Control delay: 5 ms." in lines
    (lessor,) = [line for line in lines if line.startswith("lessor needs")]
    assert all(need in lessor for need in ("each flow's path", "flow sizes", "meters"))
    assert "mptcp needs, unlike ECMP: changed hosts (MPTCP)." in lines
    assert "lessor's polling period starts at 200 ms." in lines
    assert "optimal is a scheme, not the bound" in out
    assert "ecmp needs" not in out


def test_a_note_that_holds_for_some_seeds_says_for_how_many(command):
    command(f"{SIM} --scheme ecmp,lessor --duration 1 --repeat 3 --out o")
    stored = Path("o/lessor-2/run.json")
    stored.write_text(stored.read_text().replace('"notes": [', '"notes": ["it gave no order",'))
    lines = command("report o").out.splitlines()
    assert "lessor: it gave no order (in 1 of 3 seeds)." in lines
    assert "lessor's polling period starts at 200 ms." in lines
