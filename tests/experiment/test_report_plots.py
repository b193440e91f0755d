"""What the plots and the tables show, against flows.csv and hand-made cases."""

import csv
import io
import itertools
import math
import statistics
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.backends.backend_svg import RendererSVG
from matplotlib.colors import to_rgb

import manypath
from manypath.experiment.report import charts, heatmap, packets, page, slowdown, sweeps
from manypath.experiment.report.colours import BUILT_IN_MARKS, colour_of
from manypath.experiment.report.leaders import narrowed, plotted
from manypath.experiment.report.overview import overview_of
from manypath.experiment.report.series import BUILT_IN_SERIES, describe_series
from manypath.experiment.report.style import house_style, looks_for, render
from manypath.experiment.results.compare import Estimate
from manypath.experiment.results.grid import _margin, trim
from manypath.schemes.registry import BUILT_IN
from manypath.topology.model import Cable, Topology

RATE_BPS, WARMUP_S, LOADS, SEEDS = 1e10, 0.02, (0.5, 0.2), (1, 2)
T_OF_TWO_SEEDS = 12.7062047
FLUID = {"engine": "sim", "header_bytes": 0, "link_delay": 0, "optimum": False, "report": False}
SCHEMES = ["spf", "ecmp"]


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """With no headers and no delay, a flow alone takes its size over the rate."""
    results = manypath.run(
        **{"topo": "leafspine:leaves=2:spines=4:hosts=4", "link_rate": RATE_BPS, "load": LOADS},
        **{"pattern": "random", "sizes": "websearch", "duration": 0.12, "warmup": WARMUP_S},
        **{"scheme": SCHEMES, "repeat": len(SEEDS), "drain": 0.004, "jobs": 1, **FLUID},
        out=tmp_path_factory.mktemp("plots") / "out",
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "_CHARTS", ())
        patch.setattr(page, "CASES_WITH_FIGURES", 1)
        manypath.write_report(results)
    return results


def table(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def measured(sweep, load, scheme, seed):
    """Each flow of the window as its size and its completion time, or None."""
    rows = table(sweep.folder / f"load_{load}/{scheme}-{seed}/flows.csv")
    opens_s = min(float(row["start"]) for row in rows) + WARMUP_S
    return [
        (int(row["bytes"]), float(row["finish"]) - float(row["start"]) if row["finish"] else None)
        for row in rows
        if float(row["start"]) >= opens_s
    ]


def p99(values):
    return statistics.quantiles(values, n=100, method="inclusive")[98]


def curves(axes):
    return {line.get_label(): line for line in axes.lines if line.get_label() in SCHEMES}


def hollow_points(axes):
    return sum(len(each.get_xdata()) for each in axes.lines if each.get_mfc() == "white")


def test_the_grid_of_cases_has_each_change_and_shades_what_is_better(tmp_path, monkeypatch):
    # Four hosts share one of the two paths under spf, and both evenly under spray.
    settings = {"topo": "twopath", "link_rate": 1e9, "duration": 0.01, "repeat": 2, **FLUID}
    fail = [[], ["c0@0"], ["c1@0"], ["c0@5"]]
    settings["optimum"] = True
    results = manypath.run(scheme="spray,spf", baseline="spf", fail=fail, out=tmp_path, **settings)
    monkeypatch.setattr(page, "CASES_WITH_FIGURES", 1)
    monkeypatch.setattr(page, "_CHARTS", ())
    manypath.write_report(results)
    rows = [row for row in table(tmp_path / "figures/cases.csv") if row["scheme"] == "spray"]
    assert [float(row["change"]) for row in rows] == pytest.approx([1, 0, 0, 1])
    (axes,) = heatmap.heat_map(heatmap.cells_of(manypath.compare(results))).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["spf", "spray"]
    assert axes.collections[0].get_array().ravel().tolist() == pytest.approx([0] * 4 + [1, 0, 0, 1])
    written = [text.get_text() for text in axes.texts]
    assert sorted(written) == sorted(["2 Gb/s"] * 4 + ["+100%", "(+0%)"] * 2)
    assert heatmap.Cell("x", "", "fct_mean_s", 1, -0.5, 0.1, 2, "").gain == pytest.approx(1)
    # With both paths up, the one that spf takes carries half of what could be.
    rows = table(tmp_path / "figures/gaps.csv")
    assert [float(r["gap"]) for r in rows if r["scheme"] == "spf"] == pytest.approx(
        [0.5, 0, 0, 0.5], abs=1e-6
    )
    assert [r["mark"] for r in rows if r["scheme"] == "spf"] == ["", "winner", "winner", ""]
    changes = [float(r["change"]) for r in rows if r["scheme"] == "spray"]
    assert changes == pytest.approx([1, 0, 0, 1])
    (axes,) = heatmap.gap_map(heatmap.gaps_of(manypath.compare(results))).axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["spray", "spf"]
    assert sorted(text.get_text() for text in axes.texts) == ["0.50"] * 2 + ["1.00"] * 6


def test_the_grid_of_gaps_brackets_a_scheme_that_never_acted(tmp_path):
    settings = {"topo": "twopath", "link_rate": 1e9, "duration": 0.01, **FLUID, "optimum": True}
    results = manypath.run(scheme="spray,hedera:period=1s", out=tmp_path, **settings)
    gaps = heatmap.gaps_of(manypath.compare(results))
    assert {gap.scheme: gap.caveat for gap in gaps} == {
        "spray": "",
        "hedera:period=1s": "never acted",
    }
    (axes,) = heatmap.gap_map(gaps).axes
    assert [text.get_text().startswith("(") for text in axes.texts] == [
        gap.scheme != "spray" for gap in gaps
    ]
    assert [gap.mark for gap in gaps] == ["", ""], "one seed names no winner"


def test_a_scheme_that_deadlocks_with_any_seed_cannot_win(tmp_path):
    switches, hosts = [f"s{n}" for n in range(5)], [f"h{n}" for n in range(10)]
    ends = [(host, switches[n // 2]) for n, host in enumerate(hosts)]
    ends += itertools.pairwise([*switches, "s0"])
    ring = Topology("ring", hosts, switches, [Cable(a, b, 100e9, 1e-6) for a, b in ends])
    traffic = {"pattern": "stride:2", "sizes": "fixed:4MB", "arrivals": "once", "duration": 0.1}
    network = {"topo": ring, "engine": "packet", "transport": "roce:cc=none"}
    results = manypath.run(scheme="stp,spf", repeat=2, out=tmp_path, **traffic, **network)
    assert [run.scheme for run in results.failed] == ["spf", "spf"]
    gaps = heatmap.gaps_of(manypath.compare(results))
    assert [(gap.scheme, gap.mark) for gap in gaps] == [("stp", "winner"), ("spf", "deadlocks")]
    (axes,) = heatmap.gap_map(gaps).axes
    assert axes.texts[-1].get_text() == "\N{MULTIPLICATION SIGN}"

    next(run for run in results.runs if not run.error).error = results.failed[0].error
    (case,) = manypath.compare(results)
    assert (case.winners, case.unfit["stp"]) == ([], "deadlocks")
    assert "stp's figures are from the seeds that did not deadlock" in case.warnings()


def test_the_grid_of_gaps_names_only_the_options_that_tell_schemes_apart():
    specs = ["tpm:database=global", "sdte:period=1ms", "sdte:period=1ms:place=controller"]
    gaps = [heatmap.Gap(spec, "", "job_time_s", 2, 1, 0, 0, 0, 2, "", "") for spec in specs]
    (axes,) = heatmap.gap_map(gaps).axes
    labels = [label.get_text() for label in axes.get_xticklabels()]
    assert labels == ["tpm", "sdte", "sdte:place=controller"]


def test_a_long_label_stays_inside_the_stored_figure():
    case = "RoCE any order, all-reduce, uneven, failed link"
    with house_style():
        figure = heatmap.gap_map(
            [heatmap.Gap("ecmp", case, "job_time_s", 2, 1, 0, 0, 0, 2, "", "")]
        )
        render(figure)
        figure.set_dpi(72)
        assert figure.get_tightbbox(RendererSVG(1, 1, io.StringIO())).xmin >= 0


def test_slowdown_by_size_is_that_of_flows_csv(sweep):
    rows = table(sweep.folder / "figures/load_0.5-slowdown.csv")
    case = manypath.compare(sweep)[0]
    figure = slowdown.by_size(slowdown.size_classes(case), case, looks_for(SCHEMES))
    for scheme in SCHEMES:
        flows = [flow for seed in SEEDS for flow in measured(sweep, 0.5, scheme, seed)]
        own = [row for row in rows if row["scheme"] == scheme]
        counts = [int(row["flows"]) for row in own]
        assert len(own) == len(flows) // 100 > 4
        assert sum(counts) == len(flows) and max(counts) - min(counts) <= 2
        means, tails = [], []
        for row in own:
            within = [f for f in flows if int(row["from_bytes"]) <= f[0] <= int(row["to_bytes"])]
            slowdowns = [took / (8 * size / RATE_BPS) for size, took in within if took]
            assert int(row["flows"]) == len(within) == len(slowdowns) + int(row["unfinished"])
            means.append(statistics.fmean(slowdowns))
            tails.append(p99(slowdowns))
        for axes, key, right in zip(figure.axes, ("mean", "p99"), (means, tails), strict=True):
            assert [float(row[f"slowdown_{key}"]) for row in own] == pytest.approx(right, rel=1e-5)
            assert list(curves(axes)[scheme].get_ydata()) == pytest.approx(right, rel=1e-5)
    flattered = sum(row["unfinished"] != "0" or row["overloaded"] == "1" for row in rows)
    assert 0 < hollow_points(figure.axes[0]) == flattered < len(rows)


def test_completion_time_against_load_is_that_of_flows_csv(sweep):
    rows = table(sweep.folder / "figures/load.csv")
    (line,) = sweeps.lines_along(manypath.compare(sweep), "load")
    figure = sweeps.against_load(sweeps.load_points(line), line, looks_for(SCHEMES))
    kinds = {
        "fct_mean_s": (statistics.fmean, 0, math.inf),
        "fct_p99_s": (p99, 0, math.inf),
        "small_fct_mean_s": (statistics.fmean, 0, 100_000),
        "large_fct_mean_s": (statistics.fmean, 10_000_000, math.inf),
    }
    by_key = {(row["figure"], row["scheme"], float(row["load"])): row for row in rows}
    assert len(rows) == len(by_key) == 16
    for axes, (name, (sum_up, low, high)) in zip(figure.axes, kinds.items(), strict=True):
        for scheme, (place, load) in itertools.product(SCHEMES, enumerate(sorted(LOADS))):
            seeds = [
                [took for size, took in measured(sweep, load, scheme, seed) if low <= size < high]
                for seed in SEEDS
            ]
            a, b = (sum_up([took for took in seed if took]) for seed in seeds)
            row = by_key[name, scheme, load]
            assert float(row["value_s"]) == pytest.approx((a + b) / 2)
            assert float(row["margin_s"]) == pytest.approx(T_OF_TWO_SEEDS * abs(a - b) / 2)
            assert int(row["flows"]) == sum(map(len, seeds))
            assert int(row["unfinished"]) == sum(seed.count(None) for seed in seeds)
            drawn = curves(axes)[scheme].get_xydata()[place]
            assert list(drawn) == pytest.approx([load, (a + b) / 2])


def test_a_line_joins_loads_of_different_durations_unless_those_are_swept(tmp_path):
    def lines(name, cases):
        (tmp_path / name).write_text(f'format = 1\nscheme = "ecmp"\nsizes = "websearch"\n{cases}')
        results = manypath.run(tmp_path / name, out=tmp_path / name[0], jobs=1, **FLUID)
        found = sweeps.lines_along(manypath.compare(results), "load")
        return [[(x, case.first_run.record["duration_s"]) for x, case in line] for line in found]

    own = "[[case]]\nload = 0.4\nduration = 0.1\n[[case]]\nload = 0.2\nduration = 0.2\n"
    assert lines("a.toml", own) == [[(0.2, 0.2), (0.4, 0.1)]]
    both = "load = [0.2, 0.4]\nduration = [0.1, 0.2]\n"
    assert lines("b.toml", both) == [[(0.2, 0.1), (0.4, 0.1)], [(0.2, 0.2), (0.4, 0.2)]]


def test_every_panel_has_its_labels_and_every_line_a_legend(sweep):
    cases, looks = manypath.compare(sweep), looks_for(SCHEMES)
    (line,) = sweeps.lines_along(cases, "load")
    figures = [chart(cases[0], looks) for chart in (charts.completion, charts.link_load)]
    figures += [slowdown.by_size(slowdown.size_classes(cases[0]), cases[0], looks)]
    figures += [sweeps.against_load(sweeps.load_points(line), line, looks)]
    for figure in [*figures, charts.trends(cases, looks)]:
        assert all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes)
        assert {text.get_text() for text in figure.legends[0].texts} == {"spf", "ecmp (baseline)"}


def test_the_overview_has_the_baseline_s_figure_and_marks_the_best(sweep):
    cases = manypath.compare(sweep)
    overview = overview_of(cases)
    assert overview.grid[0] == ["Case", "ecmp", "spf"]
    assert all(row[1].endswith(" ms") for row in overview.grid[1:])
    assert overview.best == {(case.case, winner) for case in cases for winner in case.winners}
    assert [row[0] for row in overview_of(cases[:1]).grid] == ["Scheme", "ecmp", "spf"]


def test_every_series_of_ours_has_a_name_and_a_user_s_takes_the_unit_it_ends_in():
    sources = "".join(path.read_text() for path in Path(manypath.__file__).parent.rglob("*.py"))
    recorded = {part.partition('"')[0] for part in sources.split('network.record("')[1:]}
    assert recorded == set(BUILT_IN_SERIES)
    assert all(unit for _, unit in packets.PACKET_SERIES.values())
    assert describe_series("sdte:period=1", "gap")[1].write(0.25) == "25%"
    assert describe_series("mine.py", "gap")[1].write(0.25) == "0.25"
    title, unit = describe_series("mine.py", "flowlet_gap_s")
    assert (title, unit.write(5e-4)) == ("Flowlet gap", "500 us")


def test_a_colour_follows_from_the_spec_alone():
    assert set(BUILT_IN_MARKS) == set(BUILT_IN)
    pairs = itertools.combinations([to_rgb(colour_of(name)) for name in BUILT_IN], 2)
    assert min(math.dist(a, b) for a, b in pairs) > 0.15
    specs = ["conga", "mlb:gamma=32:period=1", "mlb:gamma=64:period=1", "mine.py", "ecmp"]
    colours = {spec: look["color"] for spec, look in looks_for(specs, "conga").items()}
    assert len(set(colours.values())) == len(specs)
    assert colours == {spec: looks_for(["tpm", spec], "ecmp")[spec]["color"] for spec in specs}
    assert colour_of("mlb:period=1:gamma=32") == colours["mlb:gamma=32:period=1"]
    program = f"import {colour_of.__module__} as c; print(c.colour_of('inputs/0a1b/mine.py'))"
    elsewhere = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert elsewhere.stdout.strip() == colours["mine.py"]


def test_plots_show_the_leaders_and_the_baseline_and_others_on_request(command, monkeypatch):
    monkeypatch.setattr(page, "_CHARTS", [each for each in page._CHARTS if each[0] == "link-load"])
    monkeypatch.setattr(charts, "ranking", lambda *_: None)
    # More subflows use more of the paths, and wcmp only repeats ecmp.
    schemes = ["spf", "ecmp", "wcmp", "spray", *(f"mptcp:{n}" for n in (2, 3, 4, 6, 8))]
    results = manypath.run(scheme=schemes, duration=0.1, out="o", jobs=1, **FLUID)
    (case,) = manypath.compare(results)
    ranked = [standing.scheme for standing in case.ranking]
    assert plotted([case]) == [*ranked[:5], "ecmp"] and "ecmp" not in ranked[:5]
    assert [each.scheme for each in narrowed(case, ["spf"]).ranking] == ["ecmp", "spf"]

    def in_legend(flags):
        assert command(f"report o {flags}").status == 0
        svg = Path("o/figures/link-load.svg").read_text()
        return {name for name in schemes if f">{name}<" in svg or f">{name} (baseline)<" in svg}

    assert in_legend("") == {*ranked[:5], "ecmp"}
    assert "--plot all" in Path("o/report.html").read_text()
    assert in_legend("--plot spf,mptcp:2") == {"spf", "mptcp:2", "ecmp"}
    assert in_legend("--plot all") == set(schemes)
    ended = command("report o --plot sprey")
    assert (ended.status, ended.out) == (2, "") and "Did you mean 'spray'" in ended.err


def test_columns_that_tell_no_scheme_from_another_are_said_once():
    grid = [
        ["Scheme", "Time", "Empty", "Same", "Close", "Most", "One"],
        ["a", "1 s", "-", "0/9", "2 ±1", "100%", "-"],
        ["b", "2 s", "", "0/9", "2 ±3", "100%", "7"],
        ["c", "2 s", "-", "0/9", "2 ±1", "-", "-"],
    ]
    kept, same = trim(grid)
    assert kept == [[row[0], row[1], row[6]] for row in grid]
    assert same == "The same for every scheme: Same 0/9; Close 2; Most 100% (none for c)."
    assert trim(grid[:2]).grid[0] == ["Scheme", "Time", "Same", "Close", "Most"]


def test_a_margin_is_not_rounded_along_with_its_mean():
    assert _margin(Estimate(100.4e-6, 900e-6, 2), "fct_mean_s") == "900"
    assert _margin(Estimate(999.7e6, 20e6, 2), "throughput_bps") == "0.02"


def test_schemes_that_tie_in_everything_get_a_sentence_and_no_table(command, monkeypatch):
    monkeypatch.setattr(page, "_CHARTS", ())
    ended = command("run --engine sim --scheme ecmp,wcmp --duration 0.1 --jobs 1 --out o")
    assert "The same for every scheme: Throughput " in ended.out
    assert "Scheme" not in ended.out and "vs ecmp" not in ended.out
    assert 'class="ranking"' not in Path("o/report.html").read_text()
