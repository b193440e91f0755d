"""Who is named the winner, and how often that is chance."""

import json
import runpy
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from manypath.experiment.results.intervals import p_value, ratio
from manypath.experiment.results.winners import unbeaten

BENCHMARK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/false_winners.py"))
NOISES, compared, verdicts = (BENCHMARK[name] for name in ("NOISES", "compared", "verdicts"))
ORDINARY, _, PARETO, COLLISIONS = NOISES.values()
FAST = "--link-rate 100Gbps --link-delay 1us --topo leafspine --no-report --jobs 1 --out out"


def answer_of():
    (case,) = json.loads(Path("out/summary.json").read_text())["comparisons"]
    return case


@pytest.mark.parametrize(
    ("noise", "schemes", "seeds", "count"),
    [
        (ORDINARY, 2, 3, 1000),
        (PARETO, 2, 5, 500),
        (COLLISIONS, 2, 10, 500),
        (PARETO, 10, 5, 100),
        (ORDINARY, 2, None, 300),
    ],
)
def test_equal_schemes_seldom_have_a_winner(noise, schemes, seeds, count):
    named = sum(len(winners) == 1 for winners in verdicts(noise, schemes, seeds, count))
    assert named <= stats.binom.ppf(0.99, count, 0.06)


def test_a_lead_of_a_fifth_is_found_with_five_seeds():
    assert verdicts(ORDINARY, 2, 5, 200, lead=0.2).count(["s0"]) >= 195


def test_the_test_is_scipy_s_and_the_interval_agrees_whichever_side_divides():
    rng = np.random.default_rng(1)
    for _ in range(300):
        first, second = rng.lognormal(0, rng.uniform(0.05, 1), (2, 4)) * [
            [rng.uniform(0.3, 1)],
            [1],
        ]
        p = p_value(zip(first, second, strict=True))
        assert p == pytest.approx(stats.ttest_rel(first, second).pvalue)
        for above, below in ((first, second), (second, first)):
            found = ratio(zip(above, below, strict=True))
            assert (not found.low <= 1 <= found.high) == (p < 0.05)


def test_the_ends_of_a_ratio_s_interval_are_where_the_test_just_fails():
    above, below = np.array([7.0, 9.5, 8, 11]), np.array([10.0, 12, 11.5, 13])
    found = ratio(zip(above, below, strict=True))
    for end in (found.low, found.high):
        assert stats.ttest_rel(above, end * below).pvalue == pytest.approx(0.05)


def test_a_lead_that_would_do_between_two_does_not_among_many():
    assert unbeaten("ab", {("a", "b"): 0.04}) == ["a"]
    leads = {("a", "b"): 0.04, ("a", "c"): 0.5, ("b", "c"): 0.5}
    assert unbeaten("abc", leads) == ["a", "b", "c"]


def test_one_seed_rules_out_no_scheme():
    assert compared(np.array([[1.0], [100.0]])).winners == ["s0", "s1"]


def test_three_unlucky_hashes_in_five_are_noise(command):
    ended = command(
        f"run --engine sim {FAST} --scheme ecmp,random,nonblocking --seed 66 --repeat 5",
        *("--collective", "allreduce:size=16MB:hosts=4:placement=spread"),
        *("--degrade", "e0-c0@0:rate=10%"),
    )
    assert "beyond the noise" not in ended.out
    assert answer_of()["winners"] == ["ecmp", "random"]


def test_a_scheme_cannot_win_by_leaving_a_flow_on_a_dead_link(command):
    rows = "".join(f"0,h{host},h{host + 4},20000000\n" for host in range(4))
    Path("four.csv").write_text(f"start,src,dst,bytes\n{rows}")
    ended = command(
        f"run --engine packet {FAST} --min-rto 1ms --flows four.csv --scheme lessor,tpm",
        *("--degrade", "e1-c0@0.5ms:loss=100%", "--duration", "200ms", "--no-optimum"),
    )
    assert answer_of()["winners"] == ["tpm"]
    assert "≥51" in ended.out


def test_precision_adds_seeds_until_the_change_is_that_narrow(command):
    line = "run --engine sim --scheme ecmp,hedera --pattern bijection --duration 20 --no-report"
    line += " --no-optimum --jobs 1"
    assert command(f"{line} --precision 12% --out out").status == 0
    runs = json.loads(Path("out/summary.json").read_text())["runs"]
    ecmp, hedera = (
        [run["throughput_bps"] for run in runs if run["scheme"] == name]
        for name in ("ecmp", "hedera")
    )
    assert 5 < len(ecmp) == len(hedera) < 50
    assert max(ratio(zip(hedera, ecmp, strict=True)).arms) <= 0.12
    assert "precision" in command(f"{line} --precision 0.1% --repeat 6 --out few").err


def test_schemes_with_the_same_figures_share_their_verdict():
    """Two of ten pairs reach Simes's bar together, and one of the six that are left would not."""
    names = ["a", "b", "twin", "c", "d"]
    leads = dict.fromkeys(combinations(names, 2), 0.7)
    leads |= {("a", "b"): 0.009, ("a", "twin"): 0.009}
    assert unbeaten(names, leads) == ["a", "c", "d"]
