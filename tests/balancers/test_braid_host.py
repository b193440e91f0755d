"""braid's path policy, through its hooks."""

from collections import Counter
from math import exp

import pytest
from policy_bench import CLEAR, TIMED_OUT, TRIMMED, TRIP_S, Connection

from manypath.packetsim import policies


def to_rack(rack, weights=(1, 1, 1, 1), options="", beside=None):
    """Over four spines. Link `n` leads up to spine `n`, and link `10 * rack + n` down from it."""
    routes = [(spine, 10 * rack + spine) for spine in range(4)]
    return Connection(f"braid:spray=true{options}", beside).offer(rack, routes, weights)


def wait(connection, trips):
    connection.moment.now_s += trips * TRIP_S


def shares(connection):
    """Each path's, as a multiple of the last one's."""
    wait(connection, 0.13)
    taken = Counter(connection.choose(20_000))
    return [taken[path] / taken[3] for path in range(4)]


def test_every_stretch_of_packets_follows_the_weights():
    taken = to_rack(1, (4, 0, 1, 3)).choose(400)
    for start in range(390):
        assert Counter(taken[start : start + 8]) == {0: 4, 2: 1, 3: 3}
    by_lot = to_rack(1, (4, 0, 1, 3), ":even=false")
    assert Counter(by_lot.choose(8)) != {0: 4, 2: 1, 3: 3}
    assert shares(by_lot) == pytest.approx([4 / 3, 0, 1 / 3, 1], abs=0.07)


def test_connections_of_one_packet_share_their_host_s_deal():
    first = to_rack(1)
    assert sorted(to_rack(1, beside=first).choose()[0] for _ in range(4)) == [0, 1, 2, 3]


def test_a_late_path_loses_share_by_the_logit_and_regains_it():
    connection = to_rack(1, options=":price=0")
    connection.hear(CLEAR, 1, round_trip_s=TRIP_S)
    connection.hear(CLEAR, 0, round_trip_s=1.5 * TRIP_S)
    assert shares(connection) == pytest.approx([exp(-0.5), 1, 1, 1], abs=0.02)
    wait(connection, 40)
    assert shares(connection) == pytest.approx([1, 1, 1, 1], abs=0.01)


def test_a_delay_of_all_paths_blames_none():
    connection = to_rack(1)
    connection.hear(CLEAR, 0, 1, 2, 3, round_trip_s=3 * TRIP_S)
    assert shares(connection) == pytest.approx([1, 1, 1, 1], abs=0.01)


def test_the_price_outlasts_the_lag():
    """A lag of 1 fades over 5 trips, so it adds 5 * 0.15. 40 trips of 80 leave two thirds."""
    connection = to_rack(1)
    connection.hear(TRIMMED, 0)
    wait(connection, 40)
    assert shares(connection) == pytest.approx([exp(-0.5), 1, 1, 1], abs=0.02)


@pytest.mark.parametrize(("options", "left"), [("", exp(-0.5)), (":shared=false", 1)])
def test_a_timeout_warns_the_host_s_other_connections_of_the_link_they_share(options, left):
    first = to_rack(1, options=f":doubt=1{options}")
    first.hear(TIMED_OUT, 2)
    second = to_rack(2, options=f":doubt=1{options}", beside=first)
    assert shares(first)[2] == pytest.approx(exp(-1), abs=0.03)
    assert shares(second) == pytest.approx([1, 1, left, 1], abs=0.02)


@pytest.mark.parametrize(("options", "most"), [("", 0.3), (":overdue=false", 1.01)])
def test_a_path_that_never_answers_is_left_before_any_timeout(options, most):
    connection = to_rack(1, options=options)
    for _ in range(3):
        sent = connection.choose(4)
        wait(connection, 1)
        connection.hear(CLEAR, *(path for path in sent if path), round_trip_s=TRIP_S)
    assert most - 0.3 < shares(connection)[0] < most


def test_its_state_is_as_large_as_its_page_says(monkeypatch):
    monkeypatch.setenv("MANYPATH_CFLAGS", "-Wall -Wextra -Werror")
    policies._load.cache_clear()
    hooks = to_rack(1).hooks
    assert (hooks.state_bytes, hooks.host_bytes) == (784, 81_920)
