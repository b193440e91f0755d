"""Each path policy's own rules, through its two hooks, and what a user's mistakes get."""

import shutil
from collections import Counter
from pathlib import Path

import pytest
from policy_bench import CLEAR, MARKED, TIMED_OUT, TRIMMED, Connection

import manypath
from manypath import InputError
from manypath.packetsim import policies
from manypath.schemes.registry import load_scheme

EXAMPLE = Path(__file__).parents[2] / "examples" / "keep_good_paths"


def test_oblivious_takes_every_path_once_in_each_round():
    connection = Connection("oblivious:16")
    rounds = [tuple(connection.choose(16)) for _ in range(6)]
    assert all(sorted(each) == list(range(16)) for each in rounds) and len(set(rounds)) > 2


@pytest.mark.parametrize(
    ("news", "rounds"), [(CLEAR, 0), (MARKED, 1), (TRIMMED, 4), (TIMED_OUT, 15)]
)
def test_bitmap_passes_over_a_path_once_for_each_point_of_penalty(news, rounds):
    connection = Connection("bitmap:16")
    connection.hear(news, 5)
    taken = Counter(connection.choose(20 * 16 - rounds))
    assert taken == dict.fromkeys(range(16), 20) | {5: 20 - rounds}


def test_bitmap_still_sends_when_every_path_has_a_penalty():
    connection = Connection("bitmap:16")
    connection.hear(TIMED_OUT, *range(16), *range(16))
    assert len(set(connection.choose(400)[-32:])) > 8


def test_reps_sends_once_on_each_of_the_last_eight_clear_paths_oldest_first():
    connection = Connection("reps:paths=64")
    connection.hear(CLEAR, *range(100, 110))
    connection.hear(MARKED, 110)
    connection.hear(TRIMMED, 111)
    assert connection.choose(8) == list(range(102, 110))
    tried = connection.choose(100)
    assert max(tried) < 64 and len(set(tried)) > 40


def test_reps_freezes_at_a_timeout_and_thaws_with_new_paths():
    connection = Connection("reps:paths=64")
    connection.hear(CLEAR, 100, 101, 102)
    connection.choose(3)
    connection.hear(TIMED_OUT, 7)
    assert Counter(connection.choose(30)) == {100: 10, 101: 10, 102: 10}
    connection.moment.now_s += 0.0101
    connection.hear(CLEAR, 103)
    *tried, recycled = connection.choose(17)
    assert max(tried) < 64 and recycled == 103


def congest(connection, rounds, marked=5):
    """Nine packets are in flight, so a round trip is ten."""
    for _ in range(rounds):
        connection.hear(MARKED, 0, packets=marked)
        connection.hear(CLEAR, 0, packets=10 - marked)


def test_plb_moves_after_twelve_congested_round_trips_or_three_when_idle():
    connection = Connection("plb:rounds=12")
    connection.hear(CLEAR, 0)
    congest(connection, 11)
    congest(connection, 1, marked=4)
    congest(connection, 11)
    assert connection.choose() == [0]
    congest(connection, 1)
    [moved] = set(connection.choose(3))
    congest(connection, 3)
    assert connection.choose() == [moved] != [0]
    connection.moment.in_flight = 0
    assert connection.choose() != [moved]


def test_plb_moves_at_a_timeout_and_then_stays():
    connection = Connection("plb")
    connection.hear(TIMED_OUT, 0)
    [moved] = connection.choose()
    congest(connection, 20)
    connection.moment.now_s += 59
    assert connection.choose() == [moved] != [0]
    connection.moment.now_s += 62
    assert connection.choose() != [moved]


def test_plb_parts_flows_that_collide_under_dctcp(tmp_path):
    settings = {"preset": "dctcp-10g", "topo": "leafspine:leaves=2:spines=8:hosts=4", "repeat": 3}
    settings |= {"duration": "30ms", "warmup": "20ms", "out": tmp_path, "report": False, "jobs": 1}
    results = manypath.run(scheme="ecmp,plb", optimum=False, **settings)
    ecmp, plb = (
        sum(row["throughput_bps"] for row in results.rows() if row["scheme"] == name)
        for name in ("ecmp", "plb")
    )
    assert plb > 1.05 * ecmp


@pytest.mark.parametrize(
    "spec", ["oblivious", "bitmap", "reps", "plb", EXAMPLE / "keep_good_paths.py"]
)
def test_the_policies_compile_without_a_warning(spec, monkeypatch):
    monkeypatch.setenv("MANYPATH_CFLAGS", "-Wall -Wextra -Werror")
    policies._load.cache_clear()
    assert Connection(str(spec)).hooks.state_bytes < 100


@pytest.fixture
def own(tmp_path):
    """The example outside the checkout. It gives the scheme, after one change to the C."""
    folder = shutil.copytree(EXAMPLE, tmp_path / "my policy")
    source = folder / "keep_good_paths.c"

    def changed(old="", new=""):
        assert old in source.read_text()
        source.write_text(source.read_text().replace(old, new, 1))
        return str(folder / "keep_good_paths.py")

    return changed


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("state->turn++", "state->trun++", r"keep_good_paths\.c:10:\d+: error: .*trun"),
        ("random_below(moment, 2)", "randm(2)", r"keep_good_paths\.c:19:\d+: error: .*randm"),
        ("    return *path;\n", "", r"keep_good_paths\.c:12:\d+: error"),
        ("void hear_feedback", "void hear", r"keep_good_paths\.c:\d+:\d+: error: .*hear_feedback"),
        ("uint16_t choose_path", "int choose_path", "incompatible"),
        ("    return *path;", "static int sent; return ++sent;", "'sent' would be shared"),
        ("    return *path;", "int elsewhere(void); return elsewhere();", "elsewhere"),
        ('"path_policy.h"', '"mine.h"', "line 2: a policy is one file, without mine.h"),
        ("[LANES]", "[1 << 20]", "the most is 1 MiB"),
        (
            "struct path_state {",
            "struct host_state { int big[1 << 19]; }; struct path_state {",
            "struct host_state has 2,097,152 bytes",
        ),
    ],
)
def test_a_mistake_is_refused_with_the_user_s_own_line(own, old, new, said):
    with pytest.raises(InputError, match=said):
        policies.hooks_of(load_scheme(own(old, new)))


def test_an_own_policy_beats_oblivious_is_kept_with_the_results_and_is_rebuilt(own, tmp_path):
    settings = {"preset": "uet-100g", "topo": "leafspine", "degrade": "c0@0:rate=10%", "jobs": 1}
    settings |= {"sizes": "fixed:4MB", "arrivals": "once", "optimum": False, "report": False}

    def took_s(scheme, name):
        [row] = manypath.run(scheme=scheme, out=tmp_path / name, **settings).rows()
        return row["job_time_s"]

    first_s = took_s(own(), "first")
    assert first_s < 0.7 * took_s("oblivious", "rival")
    assert took_s(own("== PATH_CLEAR", "<= PATH_TIMED_OUT"), "deaf") > 1.5 * first_s
    again = manypath.run(tmp_path / "first/experiment.toml", out=tmp_path / "again", report=False)
    assert again.rows()[0]["job_time_s"] == first_s
