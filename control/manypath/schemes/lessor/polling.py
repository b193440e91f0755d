"""The arithmetic of LESSOR's PRE: when to poll, and what to expect of a flow."""

from typing import NamedTuple

_ALPHA_STEP = 0.01
_STABLE_BAND = 0.1


class Polling(NamedTuple):
    """What algorithm 1 carries from one poll to the next."""

    period_s: float
    alpha: float


def adjust_period(
    polling: Polling,
    cpu: float,
    round_trip_s: float,
    mean_round_trip_s: float,
    cpu_band: tuple[float, float],
    bounds_s: tuple[float, float],
) -> Polling:
    """LESSOR's algorithm 1, with `cpu_band` as (LT, UT). O(1).

    The paper lets the period shrink or grow without end. Here it stays within `bounds_s`.
    """
    period_s, alpha = polling
    if cpu < cpu_band[0]:
        period_s /= 2
    elif cpu <= cpu_band[1]:
        direction = 1 if round_trip_s >= 2 * mean_round_trip_s > 0 else -1
        period_s *= 1 + alpha * direction
        alpha = max(_ALPHA_STEP, alpha - _ALPHA_STEP)
    else:
        period_s *= 2
    return Polling(min(max(period_s, bounds_s[0]), bounds_s[1]), alpha)


def predict_rate(previous: float, current: float, recheck: float | None = None) -> float | None:
    """LESSOR's equation 4, or None where the rate has changed and needs the re-check. O(1)."""
    if (1 - _STABLE_BAND) * previous <= current <= (1 + _STABLE_BAND) * previous:
        return (previous + current) / 2
    return None if recheck is None else (previous + current + recheck) / 3
