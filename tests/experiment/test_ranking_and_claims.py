"""Intervals, rankings and verdicts."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import manypath
from manypath.errors import InputError
from manypath.experiment.papers.claims import Claim, examine, judge
from manypath.experiment.papers.measures import measure
from manypath.experiment.papers.ranges import Range, examine_over, readings_of
from manypath.experiment.papers.reproductions import PAPERS, Assessment, assess, load_reproduction
from manypath.experiment.results.compare import Estimate, compare, estimate, ratio_terms


def runs_of(case="", **values_by_scheme):
    def run(scheme, seed, value):
        summary = {"fct_mean_s": value, "fct_mean_floor_s": value}
        summary |= {"unfinished": 0, "sized_flows": 1000}
        return SimpleNamespace(scheme=scheme, case=case, seed=seed, error=None, summary=summary)

    return [run(s, *each) for s, values in values_by_scheme.items() for each in enumerate(values)]


def compared(runs):
    return compare(SimpleNamespace(runs=runs, baseline=None, rank_by=None))[0]


def test_the_interval_is_student_s():
    values = [3.0, 4.5, 5.0, 9.0]
    mean, margin, _ = estimate(values)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (mean - margin, mean + margin) == pytest.approx(tuple(expected))
    assert (estimate([2.0, None]), estimate([None])) == (Estimate(2.0, None, 1), None)


def test_the_interval_of_a_ratio_covers_the_truth_about_95_times_in_100():
    rng, covered = np.random.default_rng(1), 0
    for _ in range(1000):
        shared = rng.lognormal(0, 0.2, 8)
        above, below = shared * rng.lognormal(0, 0.1, (2, 8)) * [[0.7], [1]]
        ratio = estimate(ratio_terms(zip(above, below, strict=True)))
        covered += abs(ratio.mean - 0.7) <= ratio.margin
    assert 925 <= covered <= 970


def test_pairing_finds_a_steady_gain_under_seeds_that_differ_widely():
    comparison = compared(runs_of(ecmp=[8, 10, 12], mine=[7.2, 9.01, 10.8]))
    assert comparison.change(comparison.ranking[0]).mean == pytest.approx(-0.1, abs=1e-3)
    assert "10.0% below ecmp. The lead is beyond the noise" in comparison.answer()


def test_noise_is_called_noise():
    assert "within the noise" in compared(runs_of(ecmp=[1, 2, 3], mine=[2, 1, 2.5])).answer()
    assert "ecmp and mine share" in compared(runs_of(ecmp=[1, 2, 3], mine=[1, 2, 3])).answer()
    assert "One seed" in compared(runs_of(ecmp=[1], mine=[0.1])).answer()


def test_a_few_unfinished_flows_that_would_turn_the_order_are_warned_of():
    runs = runs_of(ecmp=[1.0], mine=[0.9])
    runs[1].summary |= {"unfinished": 1, "fct_mean_floor_s": 0.95}
    assert not compared(runs).warnings()
    runs[1].summary["fct_mean_floor_s"] = 1.1
    assert compared(runs).warnings()


def test_the_ideal_network_heads_the_table_and_does_not_win():
    comparison = compared(runs_of(nonblocking=[1, 1], mine=[2, 2], ecmp=[4, 4]))
    assert comparison.ranking[0].scheme == "nonblocking"
    assert comparison.answer().startswith(
        "mine has the best mean completion time, 2 s, 50.0% below"
    )


def test_so_are_a_few_that_would_turn_it_at_their_pace_so_far():
    runs = runs_of(ecmp=[1.0], mine=[0.9])
    runs[1].summary |= {"unfinished": 1, "fct_mean_floor_s": 0.91, "fct_mean_projected_s": 0.99}
    assert not compared(runs).warnings()
    runs[1].summary["fct_mean_projected_s"] = 1.01
    assert "over different flows" in compared(runs).warnings()[0]


@pytest.mark.parametrize(
    ("form", "paper", "mean", "margin", "verdict"),
    [
        ("gain", 0.3, 0.25, 0.1, "reproduced"),
        ("gain", 0.3, 0.2, 0.1, "same direction"),
        ("gain", [0.1, 0.3], 0.5, 0.1, "same direction"),
        ("gain", 0.3, 0.3, 0.4, "too noisy to tell"),
        ("gain", 0.3, 0.05, 0.1, "not reproduced"),
        ("gain", None, 0.05, 0.1, "too noisy to tell"),
        ("gain", None, 0.001, 0.01, "not reproduced"),
        ("within", [0.9, 1.1], 1.05, 0.04, "reproduced"),
        ("within", [0.9, 1.1], 1.05, 0.06, "too noisy to tell"),
        ("within", [0.9, 1.1], 1.2, 0.06, "not reproduced"),
        ("gain", 0.3, 0.3, None, "too noisy to tell"),
        ("gain", 0.3, -0.3, 0.1, "not reproduced"),
        ("gain", None, 0.01, 0.005, "reproduced"),
        ("times", 1.4, 1.15, 0.05, "same direction"),
        ("times", 1.4, 0.9, 0.05, "not reproduced"),
        ("value", 45, 40, 2, "reproduced"),
        ("value", 45, 45, 30, "too noisy to tell"),
        ("value", 45, 30, 2, "not reproduced"),
    ],
)
def test_the_verdict_rule(form, paper, mean, margin, verdict):
    claim = Claim(says="", metric="", scheme="", form=form, paper=paper)
    assert judge(claim, Estimate(mean, margin, 5))[0] == verdict


@pytest.mark.parametrize(
    ("form", "expected"),
    [("value", 1.5), ("gain", -0.625), ("cut", 0.625), ("difference", 2.5), ("times", 3)],
)
def test_each_form_is_averaged_over_its_own_cases(form, expected):
    runs = runs_of("a, load 1", x=[1, 1], y=[4, 4]) + runs_of("a, load 2", x=[2, 2], y=[4, 4])
    claim = Claim(says="", case="a", metric="fct_mean_s", scheme="x", against="y", form=form)
    assert examine(claim, runs + runs_of("b", x=[9, 9], y=[1, 1])).measured.mean == expected


@pytest.mark.parametrize(
    ("case", "covered"),
    [("", "abc"), ("web", "ab"), ("web, vl2", "b"), ("vl2|stride", "bc"), ("we", "")],
)
def test_a_claim_picks_its_cases_by_whole_parts_of_their_labels(case, covered):
    labels = {"a": "web, fattree:4, load 0.3", "b": "web, vl2, load 0.3", "c": "stride"}
    claim = Claim(says="", case=case, metric="", scheme="")
    assert "".join(key for key, label in labels.items() if claim.covers(label)) == covered


@pytest.mark.parametrize("flaw", ["overloaded", "unsettled"])
def test_completion_times_that_have_not_settled_count_only_where_there_are_no_others(flaw):
    light, heavy = runs_of("light", x=[1, 1], y=[2, 2]), runs_of("heavy", x=[1, 1], y=[8, 8])
    for run in light + heavy:
        run.summary["throughput_bps"] = run.summary["fct_mean_s"]
    heavy[-1].summary[flaw] = "why"
    claim = Claim(says="", metric="fct_mean_s", scheme="x", against="y", form="times")
    both, alone = examine(claim, light + heavy), examine(claim, heavy)
    assert (both.measured.mean, both.set_aside, getattr(both, flaw)) == (2, ("heavy",), ())
    assert (alone.measured.mean, alone.set_aside, getattr(alone, flaw)) == (8, (), ("y",))
    carried = examine(claim.model_copy(update={"metric": "throughput_bps"}), light + heavy)
    assert (carried.measured.mean, getattr(carried, flaw)) == (5, ("y",))


@pytest.mark.parametrize(
    ("mine", "theirs", "verdict"),
    [(0, 0.5, "reproduced"), (0, 0, "none"), (1, 0, "not reproduced")],
)
def test_a_limit_that_the_baseline_keeps_too_gets_no_verdict(mine, theirs, verdict):
    claim = Claim(says="", metric="fct_mean_s", scheme="x", paper=[0, 0.02], unlike="y")
    assert examine(claim, runs_of(x=[mine] * 2, y=[theirs] * 2)).verdict == verdict


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([9, 7, 5, 3, 4, 2], 3),
        ([9, 7, 5, 3, 3, 3], 3),
        ([9, 8, 7, 6, 5, 4], None),
        ([9, 9], None),
        ([13, 11, 12, 10, 8, 9, 7, 5, 6, 4, 2, 3], None),
        ([1, 3, 2, 4, 6, 5, 7, 9, 8, 10, 12, 11], None),
        ([13, 11, 9, 7, 5, 3, 4, 6, 5, 3, 4, 5], 4.5),
    ],
)
def test_a_series_that_is_still_falling_has_settled_nowhere(values, expected):
    run = SimpleNamespace(series={"gamma": list(enumerate(values))}, window_s=(0, len(values)))
    assert measure("settled:gamma", run) == expected


def test_the_measures_of_four_flows_alone(tmp_path):
    # At 8 Mb/s and with no headers a byte takes 1 us, and every flow has the full rate.
    rows = [f"{n},h0,h4,{size}" for n, size in enumerate([1000, 2000, 6000, 500_000])]
    (tmp_path / "flows.csv").write_text("\n".join(["start,src,dst,bytes", *rows]))
    bare = {"link_rate": "8Mbps", "link_delay": 0, "header_bytes": 0, "report": False}
    flows, out = tmp_path / "flows.csv", tmp_path / "out"
    [run] = manypath.run(engine="sim", scheme="ecmp", flows=flows, out=out, **bare).runs
    assert measure("small_flow_fct:100KB", run) == pytest.approx(0.003)
    assert measure("small_flow_fct:100KB:percentile=75", run) == pytest.approx(0.004)
    assert measure("share_slower_than:9Mbps", run) == 1
    assert measure("share_slower_than:9Mbps:on=10Mbps", run) == 0
    assert measure("per_flow:orders", run) == run.summary["counters"]["orders"] / 4
    assert measure("per_flow:timeouts", run) is None


RANGES = {
    "the load": Range(why="", ends=[{"name": n, "case": n} for n in ("light", "heavy")]),
    "the meters": Range(why="", ends=[{"name": "on"}, {"name": "off", "swap": {"x": "z"}}]),
}
GAIN, LARGE, LOSS, NOISE = [0.7, 0.71, 0.69], [0.3, 0.31, 0.29], [1.2, 1.21, 1.19], [0.1, 1.9, 0.9]


@pytest.mark.parametrize(
    ("light", "heavy", "verdict", "why"),
    [
        ((GAIN, GAIN), (GAIN, GAIN), "reproduced", ""),
        ((LOSS, LOSS), (LOSS, LOSS), "not reproduced", "the opposite holds"),
        ((LOSS, GAIN), (LOSS, GAIN), "depends on", "the meters"),
        ((GAIN, GAIN), (LARGE, LARGE), "depends on", "the load"),
        ((LOSS, LOSS), (LOSS, GAIN), "depends on", "the load and the meters"),
        ((GAIN, GAIN), (GAIN, NOISE), "reproduced", "undecided with heavy, off"),
        (
            (LOSS, LOSS),
            (LOSS, NOISE),
            "too noisy to tell",
            "not reproduced, but undecided with heavy, off",
        ),
        ((LOSS, LOSS), (LOSS, []), "none", "not reproduced, but undecided with heavy, off"),
    ],
)
def test_not_reproduced_must_hold_at_every_end_of_what_is_open(light, heavy, verdict, why):
    runs = runs_of("light", x=light[0], z=light[1], y=[1] * 3)
    runs += runs_of("heavy", x=heavy[0], z=heavy[1], y=[1] * 3)
    claim = Claim(
        says="",
        metric="fct_mean_s",
        scheme="x",
        against="y",
        form="cut",
        paper=0.3,
        open=RANGES.keys(),
    )
    finding = examine_over(RANGES, claim, runs)
    assert (finding.verdict, finding.why) == (verdict, why)


def test_an_end_that_changes_nothing_in_a_claim_is_no_reading_of_it():
    ends = [{"name": "a"}, {"name": "b", "case": "heavy"}, {"name": "c", "swap": {"x": "z"}}]
    ranges = {"it": Range(why="", ends=ends)}
    for scheme, names in (("x", "abc"), ("y", "ab")):
        claim = Claim(says="", metric="fct_mean_s", scheme=scheme, open=["it"])
        assert list(readings_of(ranges, claim)) == [(name,) for name in names]


def test_a_value_between_two_ends_depends_on_them_and_both_are_shown():
    claim = Claim(says="Gamma", metric="fct_mean_s", scheme="x", paper=45, open=["the meters"])
    finding = examine_over(RANGES, claim, runs_of(x=[90, 90], z=[20, 20]))
    assert Assessment(None, None, [finding]).grid()[1][2:] == [
        "With off: 20 (20 to 20). With on: 90 (90 to 90)",
        "depends on the meters (not reproduced, smaller; not reproduced, larger)",
    ]


def test_depends_on_shows_two_readings_that_disagree_and_no_noisy_one_beyond_them():
    claim = Claim(says="", metric="fct_mean_s", scheme="x", paper=45, open=RANGES.keys())
    runs = runs_of("light", x=[45, 45], z=[20, 20]) + runs_of("heavy", x=[50, 150], z=[44, 44])
    assert Assessment(None, None, [examine_over(RANGES, claim, runs)]).grid()[1][2:] == [
        "With light, off: 20 (20 to 20). With light, on: 45 (45 to 45)",
        "depends on the load and the meters (not reproduced, smaller; reproduced)",
    ]


@pytest.mark.parametrize(("full", "verdict"), [(True, "reproduced"), (False, "none")])
def test_a_time_that_smaller_flows_would_decide_has_no_quick_verdict(monkeypatch, full, verdict):
    monkeypatch.setattr("manypath.experiment.papers.claims.measure", lambda metric, run: 0.001)
    monkeypatch.setattr("manypath.experiment.papers.claims.left_out", lambda metric, run: 0)
    runs = runs_of("stride, deep queues", pflbs=[1, 1])
    findings = assess(load_reproduction("pflbs", full), SimpleNamespace(runs=runs)).findings
    [tail] = [each for each in findings if each.claim.unit == "s"]
    assert (tail.measured.mean, tail.verdict) == (0.001, verdict)


@pytest.mark.parametrize("full", [False, True])
@pytest.mark.parametrize("name", PAPERS)
def test_every_claim_names_a_case_and_schemes_that_run(name, full):
    reproduction = load_reproduction(name, full)
    ranges, claims = reproduction.paper.open, reproduction.paper.claim
    assert {setting for claim in claims for setting in claim.open} == set(ranges)
    for claim in (each for stated in claims for each in readings_of(ranges, stated).values()):
        cases = [case for case in reproduction.experiment.cases if claim.covers(case.label)]
        assert cases or (not full and claim.case.startswith("vl2"))
        for case in cases:
            names = [*case.schemes, *(s.partition(":")[0] for s in case.schemes if ":" in s)]
            assert claim.scheme in names
            assert claim.against in [*names, None]
        assert (claim.against is None) == (claim.form == "value")


def test_a_shortened_run_says_by_how_much():
    reproduction = load_reproduction("lessor", full=True, repeat=3, duration_s=30, only="vl2")
    assert reproduction.scale.endswith("3 of 10 seeds; 8 of 17 cases (vl2); 30 of 300 s.")
    assert {case.settings.duration for case in reproduction.experiment.cases} == {30}


def test_a_short_run_can_keep_a_warm_up_of_its_own(command):
    reproduction = load_reproduction("pflbs", full=True, duration_s=1, warmup_s=0.5)
    assert reproduction.scale.endswith("1 of 60 s; a warm-up of 0.5 s.")
    times = {(case.settings.warmup, case.settings.drain) for case in reproduction.experiment.cases}
    assert times == {(0.5, 0.025)}
    ended = command("reproduce pflbs --warmup 1")
    assert ended.status == 2 and "warm" in ended.err


def test_the_cases_that_are_kept_need_not_hold_the_baseline():
    assert load_reproduction("mlb", only="gamma").experiment.overall.baseline is None
    assert load_reproduction("mlb", only="packets").experiment.overall.baseline == "spf"


def test_a_smaller_network_is_named_and_cannot_stand_for_two():
    reproduction = load_reproduction("pflbs", full=True, topo="fattree:4")
    assert reproduction.scale.endswith("Shortened to fattree:4 in place of fattree:16.")
    assert {case.settings.topo for case in reproduction.experiment.cases} == {"fattree:4"}
    with pytest.raises(InputError, match="fattree:4 and vl2 and twopath: choose one"):
        load_reproduction("lessor", full=True, topo="fattree:6")


def test_reproduce_prints_and_stores_its_verdicts(command):
    line = "reproduce lessor --only figure --repeat 2 --no-report --out o"
    claims = json.loads(command(f"{line} --json").out)["claims"]
    assert [claim["measured"]["mean"] for claim in claims] == pytest.approx([1, 2], rel=0.01)
    assert (
        command(f"{line} --resume --markdown").out.strip()
        == Path("o/claims.md").read_text().strip()
    )
    assert "reproduced" in command(f"{line} --resume").out
    assert Path("o/claims.csv").read_text().endswith(",2 s,2 s (2 s to 2 s),reproduced\n")
    assert command("reproduce nobody").status == 2


@pytest.mark.slow
@pytest.mark.parametrize("name", PAPERS)
def test_every_claim_is_measured(command, name):
    duration = {"conga": "5ms", "pflbs": "200ms", "lessor": "30s", "mlb": "60s"}.get(name, "2s")
    shortened = f"--duration {duration}"
    ended = command(f"reproduce {name} {shortened} --repeat 2 --no-report --json")
    assert ended.status == 0
    assert all(claim["measured"] for claim in json.loads(ended.out)["claims"])


@pytest.mark.parametrize(("overloaded", "expected"), [(0, False), (1, True)])
def test_overloaded_and_unsettled_seeds_count_together(overloaded, expected):
    runs = runs_of(ecmp=[1.0] * 6)
    for run, mark in zip(runs, ["unsettled"] * 2 + ["overloaded"] * overloaded, strict=False):
        run.summary[mark] = "a cause"
    (standing,) = compared(runs).ranking
    assert (standing.is_overloaded, standing.is_unsettled) == (False, expected)
