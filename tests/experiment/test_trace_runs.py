"""Traces on the engines, against schedules worked by hand and a plain model of their rules."""

import csv
import json
import random
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import manypath
import trace_files as files
from manypath.experiment.figures.job_bound import least_job_time_s
from manypath.experiment.figures.steps import job_figures
from manypath.experiment.figures.timeline import NONE, timeline_of
from manypath.experiment.planning.plan import make_plan
from manypath.experiment.settings.experiments import load_experiment
from manypath.packetsim import engine as packet
from manypath.sim import engine as sim

STAR = "leafspine:leaves=1:spines=1:hosts=8"
QUIET = {"report": False, "jobs": 1, "scheme": "ecmp", "topo": STAR, "flows": "job"}
FLUID = QUIET | {"engine": "sim", "header_bytes": 0, "link_delay": 0, "link_rate": 8e6}
"""A link carries 1 MB in a second."""
FAST = QUIET | {"engine": "packet", "link_rate": "100Gbps", "link_delay": "1us"}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run_of(text, **settings):
    Path("job").write_text(text)
    [run] = manypath.run(**settings).runs
    assert not run.error
    return run


def trial_of(text, **settings):
    Path("job").write_text(text)
    settings = {key: value for key, value in settings.items() if key not in ("report", "jobs")}
    return make_plan(load_experiment(**settings)).points[0].trial()


def test_a_schedule_worked_by_hand():
    # The message is there at 3 s, but rank 1's processor is busy until 3.5 s. It computes until
    # 4.5 s and sends until 5.5 s, and rank 2 ends at 6 s.
    run = run_of(files.PIPELINE, **FLUID)
    flows, summary, timeline = run.flows(), run.summary, run.timeline()
    assert (flows.start_s.tolist(), flows.finish_s.tolist()) == ([1, 4.5], [3, 5.5])
    assert (summary["job_time_s"], summary["compute_s"], summary["exposed_s"]) == (6, 5, 1)
    assert summary["bounds"]["job_time_s"] == 5.5 and not summary["warnings"]
    spans = set(zip(timeline.line, timeline.begin_s, timeline.end_s, strict=True))
    assert {(6, 1, 1.5), (7, 3, 3.25), (24, 0, 0.1)} < spans
    assert timeline.line[timeline.path].tolist() == [13, 15, 16, 25]


def test_an_eager_send_holds_nothing_up():
    timeline = run_of(files.PIPELINE, **FLUID | {"flows": "job:eager=2MB"}).timeline()
    assert timeline.end_s[np.isin(timeline.line, [6, 7])].max() == 1.75


@pytest.mark.parametrize("transport", ["tcp", "uet", "roce"])
def test_the_same_schedule_on_packet(transport):
    # At 12.5 GB/s, it is 12,500 times as fast.
    settings = FAST | {"flows": "job:speedup=12500", "link_delay": "100ns", "transport": transport}
    summary = run_of(files.PIPELINE, **settings).summary
    assert summary["compute_s"] == approx(5 / 12_500)
    assert 1.01 < summary["exposed_s"] * 12_500 < 1.1


def test_a_wildcard_gets_the_message_that_really_comes_first():
    text = """num_ranks 3
        rank 0 { a: recv 1000000b from -1 \n x: calc 5000000000 \n b: recv 1000000b from -1
                 x requires a \n b requires x }
        rank 1 { send 1000000b to 0 }
        rank 2 { w: calc 2000000000 \n s: send 100000b to 0 \n s requires w }"""
    assert run_of(text, **FLUID).summary["job_time_s"] == approx(1 + 5)
    slowed = FLUID | {"degrade": "h1-e0@0:rate=25%"}
    assert run_of(text, **slowed).summary["job_time_s"] == approx(2 + 0.1 / 0.75 + 5)


def test_a_message_that_waits_for_its_turn_is_reported():
    text = """num_ranks 3
        rank 0 { r: recv 1000000b from 2 \n a: send 1000b to 1 \n a requires r
                 c: calc 2000000000 cpu 1 \n b: send 1000b to 1 \n b requires c }
        rank 1 { recv 1000b from 0 \n recv 1000b from 0 }
        rank 2 { send 1000000b to 0 }"""
    slowed = FLUID | {"degrade": "h2-e0@0:rate=25%"}
    [warning] = run_of(text, **slowed).summary["warnings"]
    assert "out of turn waited up to 2 s" in warning
    assert not run_of(text, **slowed | {"flows": "job:reuse=false"}).summary["warnings"]


def played_plainly(own, arrival_s, ack_s):
    """Each send's start and the last end, by scanning for whichever step is ready first.

    None where two steps get ready at one moment for different causes, and their order matters.
    """
    began, ended, free_s, starts_s, served = {}, {}, {}, {}, {}
    todo = {(rank, place) for rank, steps in enumerate(own) for place in range(len(steps))}
    posts = {(r, n) for r, p in todo for n, early in own[r][p]["waits"] if early}

    def readiness(rank, place):
        step, key = own[rank][place], (rank, place)
        causes = [((began if e else ended).get((rank, n), np.inf), n, e) for n, e in step["waits"]]
        if "from" in step and (key in began or key not in posts):
            causes += [(arrival_s[step["tag"]], place, 2), (began.get(key, -1), place, 3)]
        time_s, *cause = max([(0, -1, 0), *causes])
        return time_s, "calc" in step, "from" in step, rank, place, tuple(cause)

    while todo:
        now_s, computes, _, rank, place, cause = min(readiness(*each) for each in todo)
        step, key = own[rank][place], (rank, place)
        together = served.setdefault((rank, step["cpu"], now_s), [])
        if any(other != cause and (computes or did) for other, did in together):
            return None
        together.append((cause, computes))
        now_s = max(now_s, free_s.get((rank, step["cpu"]), 0))
        ends_s = free_s[rank, step["cpu"]] = now_s + step.get("calc", 0) / 1e9
        if "from" in step and key in posts and key not in began:
            began[key] = now_s
            continue
        began.setdefault(key, now_s)
        ended[key] = arrival_s[step["tag"]] + ack_s if "to" in step else ends_s
        starts_s |= {step["tag"]: now_s} if "to" in step else {}
        todo.remove(key)
    return starts_s, max(*free_s.values(), *arrival_s.values())


@pytest.mark.parametrize("engine", ["sim", "uet"])
def test_random_schedules_follow_the_rules(engine):
    compared = 0
    for seed in range(50):
        own = files.random_goal(random.Random(seed), ranks=4, steps=12)
        settings = FAST | ({"engine": "sim"} if engine == "sim" else {"transport": engine})
        trial = trial_of(files.goal_text(own), **settings)
        outcome = (sim if engine == "sim" else packet).run(trial)
        lines = files.goal_text(own).splitlines()
        tags = [int(lines[n - 1].split()[-3]) for n in trial.flows.labels.line[: len(trial.flows)]]
        job_time_s = job_figures(trial, outcome, True)["job_time_s"]
        if plain := played_plainly(own, dict(zip(tags, outcome.finish_s, strict=True)), 2e-6):
            assert outcome.start_s == approx([plain[0][tag] for tag in tags], abs=1e-11), seed
            assert job_time_s == approx(plain[1], abs=1e-11)
            compared += 1
        _, rehearsed_s = trial.flows.rehearsed(outcome.finish_s - outcome.start_s)
        assert outcome.task_end_s == approx(rehearsed_s[len(tags) :], abs=1e-11)  # ties too
        assert least_job_time_s(trial) <= job_time_s * (1 + 1e-9)

        timeline = timeline_of(trial, outcome, outcome.finish_s - outcome.start_s)
        gaps_s = np.r_[timeline.path_begin_s, job_time_s] - np.r_[0, timeline.end_s[timeline.path]]
        assert set(np.round(gaps_s, 11)) <= {0, 2e-6}  # only an ACK lies between its steps
    assert compared >= 10


@pytest.mark.parametrize("transport", ["tcp", "uet", "roce"])
def test_any_number_of_threads_plays_a_trace_alike(transport):
    own = files.random_goal(random.Random(1), ranks=16, steps=400)
    own[0].append({"cpu": 0, "waits": [], "size": 0, "tag": 999, "to": 9})
    own[9].append({"cpu": 0, "waits": [], "size": 0, "tag": 999, "from": 0})
    trial = trial_of(files.goal_text(own), **FAST | {"topo": "fattree:4", "transport": transport})
    one, three = (packet.run(replace(trial, threads=threads)) for threads in (1, 3))
    assert np.isfinite(one.task_end_s).all() and np.isfinite(one.finish_s).all()
    assert np.array_equal(one.task_end_s, three.task_end_s)


def test_one_command_ranks_the_schemes_on_a_trace_under_uet_and_roce(command):
    Path("layers.txt").write_text(files.LAYERS)
    ended = command(
        "run --engine packet --topo leafspine:leaves=4:spines=2:hosts=2 --link-rate 100Gbps "
        "--link-delay 1us --flows layers.txt:placement=spread:scale=100 --transport uet "
        "--transport roce --scheme ecmp,adaptive,tpm,pflbs,lessor,sdte,mlb --no-report --jobs 1"
    )
    assert ended.status == 0 and ended.out.count("The lower bound is") == 2
    assert "did not finish" not in ended.out + ended.err


def test_simais_collectives_run_in_turn():
    text = """HYBRID_TRANSFORMER_FWD_IN_BCKWD model_parallel_NPU_group: 4 all_gpus: 4
        2
        a -1 1000000000 ALLREDUCE 8000000 0 NONE 0 0 NONE 0 0
        b -1 1000000000 ALLGATHER 4000000 0 NONE 0 0 NONE 0 0"""
    summary = run_of(text, **FLUID).summary
    assert (summary["job_time_s"], summary["exposed_s"]) == approx((1 + 12 + 1 + 3, 15))
    assert summary["gaps"]["job_time_s"] == 0


@pytest.mark.parametrize("engine", ["sim", "packet"])
def test_htsims_messages_follow_each_other_on_one_connection(engine):
    rows = "".join(f"2->9 id 1 {word} start 0 size 72400\n" for word in ("msg", "msg 2", "msg"))
    run = run_of(
        f"Nodes 16\nConnections 3\n{rows}", **FAST | {"engine": engine, "topo": "fattree:4"}
    )
    wanted_s = 155 * 1514 * 8 / 100e9 + 18e-6
    assert run.summary["bounds"]["job_time_s"] == approx(wanted_s)
    if engine == "sim":
        assert run.summary["job_time_s"] == approx(wanted_s)
    assert (np.diff(run.flows().finish_s) >= 50 * 1514 * 8 / 100e9 * 0.999).all()


def test_an_htsim_message_is_not_sent_before_the_one_that_triggers_it():
    rows = [
        "0->1 id 1 msg 1 trigger 2 size 3000000",
        "0->1 id 1 msg 2 trigger 1 size 2000000 send_done_trigger 2",
        "0->1 id 1 msg 3 start 0 size 1000000 send_done_trigger 1",
    ]
    flows = run_of("\n".join(["Nodes 8", "Connections 3", *rows]), **FLUID).flows()
    assert flows.finish_s.tolist() == [6, 3, 1]
    with pytest.raises(
        manypath.InputError, match="line 4: this msg shares the connection of line 3"
    ):
        run_of(
            "\n".join(["Nodes 8", "Connections 3", rows[0], f"2{rows[1][1:]}", rows[2]]), **FLUID
        )


def test_a_job_behind_a_dead_host_ends_and_says_so():
    summary = run_of(files.PIPELINE, **FLUID | {"fail": "h2-e0@0"}).summary
    assert summary["job_time_s"] is None and summary["measured_s"] == 3
    assert "h2 was cut off for good" in summary["warnings"][-1]


def test_the_critical_path_names_the_slow_link_and_names_stay_text():
    name = "<script>$x$</script>"
    nodes = [files.node(1, 4, micros=10**6, name=name), files.collective(2, 0, 400_000, [1])]
    files.write_chakra(Path("trace"), [nodes] * 4)
    settings = FLUID | {"topo": "leafspine:leaves=2:spines=1:hosts=2", "flows": "trace"}
    results = manypath.run(**settings | {"degrade": "e1-c0@0:rate=50%", "report": True})
    [run], page = results.runs, (results.folder / "report.html").read_text()
    [(link, _), *_] = run.timeline().waits_by_link()
    assert {run.topology.links[link].src, run.topology.links[link].dst} == {"e1", "c0"}
    assert run.timeline().path_waited_s.sum() == approx(run.summary["job_time_s"] - 1.6)
    assert "The ranks over time" in page and "&lt;script&gt;$x$" in page and name not in page
    assert "is communication that computing did not hide" in page

    events = json.loads((run.folder / "timeline.json").read_text())["traceEvents"]
    spans = [each for each in events if each["ph"] == "X" and each["pid"] > 1]
    assert (
        len(spans) == 4 + 24
        and [each["dur"] for each in spans if each["name"] == name] == [1e6] * 4
    )
    for track in {(each["pid"], each["tid"]) for each in spans}:
        own = [(e["ts"], e["ts"] + e["dur"]) for e in spans if (e["pid"], e["tid"]) == track]
        assert (np.diff(np.ravel(own)) > -1e-6).all()

    shutil.rmtree("trace")
    [again] = manypath.run(results.folder / "experiment.toml", report=False).runs
    assert again.summary["job_time_s"] == run.summary["job_time_s"]


BACKGROUND = {"engine": "sim", "link_rate": "100Gbps", "link_delay": "1us", "topo": "fattree:4"}
BACKGROUND |= {"pattern": "random", "sizes": "websearch", "load": 0.3, "duration": "20ms"}
BURST = "start,src,dst,bytes\n" + "".join(f"0.005,h{n},h0,500000\n" for n in range(4, 12))


def rows_of(run):
    with (run.folder / "flows.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("job", [{}, {"flows": None, "collective": "allreduce:1MB:start=5ms"}])
def test_a_background_is_the_same_with_and_without_the_job(job):
    alone, mixed = (run_of(BURST, **QUIET | BACKGROUND | each) for each in ({"flows": None}, job))
    keys, summary = ("id", "src", "dst", "bytes", "start", "path"), mixed.summary
    own = [row for row in rows_of(mixed) if row["part"] == "background"]
    assert [[row[k] for k in keys] for row in own] == [[r[k] for k in keys] for r in rows_of(alone)]
    assert summary["background_flows"] == alone.summary["flows"]
    assert summary["foreground_finished"] == (480 if job else 8)
    assert summary["job_time_s"] > summary["bounds"]["job_time_s"] > 0
    assert (mixed.timeline().flow != NONE).sum() == summary["foreground_flows"]
    if not job:
        assert summary["bounds"]["job_time_s"] == approx(4e6 * 8 * 1514 / 1448 / 100e9, rel=0.001)
        assert summary["foreground_fct_p99_s"] == approx(summary["job_time_s"], rel=0.01)


def test_with_no_duration_the_background_outlasts_the_job():
    settings = FLUID | {"pattern": "bijection", "sizes": "fixed:10kB"}
    summary = run_of(files.PIPELINE, **settings).summary
    assert summary["warnings"] == ["with no --duration, the background's flows start for 20 s"]
    assert summary["exposed_s"] > 1.1 and summary["window_end_s"] == approx(20, abs=0.2)
