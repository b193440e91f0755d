"""The rates that LESSOR reserves for flows whose paths are known.

`links[flow]` lists a flow's links, padded with -1. Flows come in the order of their turns.
"""

import numpy as np

from manypath.arrays import Bools, Floats, Ints
from manypath.jit import inner, kernel

_SLACK = 0.1
"""Rates this close are not worth a meter to tell apart."""
_ROUNDING = 1e-9


def reserve_rates(
    links: Ints, with_next: Bools, floors_bps: Floats, limits_bps: Floats, capacity_bps: Floats
) -> tuple[Floats, Floats]:
    """Serve flows in turn with b_f = min(b, B_f): lines 12 to 16 of LESSOR's algorithm 2.

    Returns the flows' rates and the links' spare capacity. So that none starves, each flow's floor,
    or its equal share of a link if that is less, is set aside first. A flow marked `with_next`
    shares its turn with the next, max-min fairly. O(flows x hops), times that sharing's rounds.
    """
    rates, spare = np.zeros(len(links)), capacity_bps.copy()
    scratch = np.zeros(len(links), dtype=np.int64), np.zeros(len(spare)), np.zeros(len(spare))
    _set_floors_aside(links, floors_bps, limits_bps, capacity_bps, rates, spare, 0 * spare)
    _serve_in_turn(links, with_next, limits_bps, rates, spare, *scratch)
    return rates, spare


def needs_meter(links: Ints, rates_bps: Floats, limits_bps: Floats, spare_bps: Floats) -> Bools:
    """Which flows would take more than their reservation under fair sharing. O(flows x hops).

    The fastest flow of a full link is held by that link. Left without a meter, it also takes up
    at once whatever the others leave unused.
    """
    metered = rates_bps < limits_bps * (1 - _ROUNDING)
    _clear_held_by_links(links, rates_bps, spare_bps, np.zeros(len(spare_bps)), metered)
    return metered


@kernel
def _set_floors_aside(
    links: Ints,
    floors_bps: Floats,
    limits_bps: Floats,
    capacity_bps: Floats,
    rates: Floats,
    spare: Floats,
    users: Floats,
) -> None:
    flows = len(links)
    for flow in range(flows):
        _add(users, links, flow, 1.0)
    for flow in range(flows):
        floor = min(floors_bps[flow], limits_bps[flow])
        rates[flow] = min(floor, _equal_share(capacity_bps, users, links, flow))
        _add(spare, links, flow, -rates[flow])


@kernel
def _serve_in_turn(
    links: Ints,
    with_next: Bools,
    limits_bps: Floats,
    rates: Floats,
    spare: Floats,
    waiting: Ints,
    users: Floats,
    blocked_in: Floats,
) -> None:
    flows, count, round_number = len(links), 0, 0.0
    for last in range(flows):
        _add(spare, links, last, rates[last])
        _add(users, links, last, 1.0)
        waiting[count] = last
        count += 1
        if with_next[last] and last + 1 < flows:
            continue
        # Each round settles the flows of every link that is the tightest for all of its flows.
        while count:
            round_number += 1
            for at in range(count):
                flow = waiting[at]
                rates[flow] = min(limits_bps[flow], _equal_share(spare, users, links, flow))
                for hop in range(links.shape[1]):
                    link = links[flow, hop]
                    if link >= 0 and spare[link] / users[link] > rates[flow]:
                        blocked_in[link] = round_number
            unsettled = 0
            for at in range(count):
                flow = waiting[at]
                settled = rates[flow] == limits_bps[flow]
                for hop in range(links.shape[1]):
                    if links[flow, hop] >= 0 and blocked_in[links[flow, hop]] != round_number:
                        settled = True
                if settled:
                    _add(spare, links, flow, -rates[flow])
                    _add(users, links, flow, -1.0)
                else:
                    waiting[unsettled] = flow
                    unsettled += 1
            count = unsettled


@kernel
def _clear_held_by_links(
    links: Ints, rates: Floats, spare: Floats, fastest: Floats, metered: Bools
) -> None:
    for flow in range(len(links)):
        for hop in range(links.shape[1]):
            link = links[flow, hop]
            if link >= 0:
                fastest[link] = max(fastest[link], rates[flow])
    for flow in range(len(links)):
        for hop in range(links.shape[1]):
            link = links[flow, hop]
            if link >= 0 and max(spare[link], fastest[link] - rates[flow]) <= _SLACK * rates[flow]:
                metered[flow] = False


@inner
def _add(totals: Floats, links: Ints, flow: int, amount: float) -> None:
    for hop in range(links.shape[1]):
        if links[flow, hop] >= 0:
            totals[links[flow, hop]] += amount


@inner
def _equal_share(amounts: Floats, users: Floats, links: Ints, flow: int) -> float:
    share = np.inf
    for hop in range(links.shape[1]):
        if links[flow, hop] >= 0:
            share = min(share, amounts[links[flow, hop]] / users[links[flow, hop]])
    return share
