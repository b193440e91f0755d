import pytest

from manypath.schemes.lessor.polling import Polling, adjust_period, predict_rate

BAND, BOUNDS = (0.5, 0.7), (0.2, 10.0)


def test_algorithm_1_by_hand():
    polling = Polling(5.0, 0.05)
    for cpu, round_trip_s, expected in [
        (0.49, 0.001, (2.5, 0.05)),
        (0.50, 0.001, (2.375, 0.04)),  # x 0.95
        (0.70, 0.002, (2.47, 0.03)),  # the round trip has doubled: x 1.04
        (0.60, 0.0019, (2.3959, 0.02)),  # x 0.97
        (0.71, 0.001, (4.7918, 0.02)),
        (0.60, 0.001, (4.695964, 0.01)),  # x 0.98
        (0.60, 0.001, (4.64900436, 0.01)),  # alpha goes no lower
    ]:
        polling = adjust_period(polling, cpu, round_trip_s, 0.001, BAND, BOUNDS)
        assert polling == pytest.approx(expected)


def test_the_period_has_a_floor_and_a_ceiling():
    assert adjust_period(Polling(0.3, 0.05), 0.1, 0, 0, BAND, BOUNDS).period_s == 0.2
    assert adjust_period(Polling(6.0, 0.05), 0.9, 0, 0, BAND, BOUNDS).period_s == 10


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ((100, 90), 95),
        ((100, 110), 105),
        ((100, 104, 7), 102),
        ((100, 89), None),
        ((100, 111), None),
        ((100, 50, 60), 70),
        ((0, 0), 0),
        ((0, 30, 60), 30),
    ],
)
def test_equation_4_by_hand(readings, expected):
    assert predict_rate(*readings) == expected
