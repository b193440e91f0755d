"""Plain, slow versions of what the engine does, and small networks to try it on."""

import math

import numpy as np

from manypath.schemes.registry import SchemeChoice, load_scheme
from manypath.sim.engine import run
from manypath.topology.model import Cable, Topology
from manypath.trial import Trial


def water_fill(capacities, routes, weights=None, limits=None, priorities=None):
    """Raise all flows together and freeze those that meet a limit, priority first."""
    count = len(routes)
    weights = np.ones(count) if weights is None else np.array(weights, float)
    limits = np.full(count, math.inf) if limits is None else np.array(limits, float)
    crosses = np.zeros((len(capacities), count))
    for flow, route in enumerate(routes):
        # A sprayed flow has a share for each link.
        crosses[list(route), flow] = list(route.values()) if isinstance(route, dict) else 1
    rates = np.zeros(count)
    for priority in (True, False):
        rising = np.array(priorities or [False] * count, bool) == priority
        rising &= crosses.any(axis=0)
        while rising.any():
            speed = weights * rising
            with np.errstate(divide="ignore", invalid="ignore"):
                room = np.maximum(capacities - crosses @ rates, 0) / (crosses @ speed)
                headroom = (limits - rates) / speed
            room[crosses @ speed == 0], headroom[~rising] = math.inf, math.inf
            step = min(room.min(), headroom.min())
            rates += step * speed
            rising &= ~crosses[room <= step].any(axis=0) & (headroom > step)
    return rates


def random_topology(rng):
    """A connected graph with mixed rates, parallel links, and switches without hosts."""
    switches = [f"s{n}" for n in range(rng.integers(2, 8))]
    hosts = [f"h{n}" for n in range(rng.integers(2, 10))]
    ends = [(switches[n], switches[rng.integers(n)]) for n in range(1, len(switches))]
    ends += [rng.choice(switches, 2, replace=False).tolist() for _ in range(rng.integers(8))]
    ends += [(host, switches[rng.integers(len(switches))]) for host in hosts]
    rates = [8e6, 8e6, 16e6, 3e6]
    cables = [Cable(a, b, rng.choice(rates), 0.0, rng.choice(rates)) for a, b in ends]
    return Topology("random", hosts, switches, cables)


def diamond(delay_s=0.0, host_bps=8e6):
    """Hosts 0 and 1 on `left`, 2 and 3 on `right`, joined through `top` and `bottom` at 1 MB/s."""
    ends = [("left", "top"), ("top", "right"), ("left", "bottom"), ("bottom", "right")]
    cables = [Cable(a, b, 8e6, delay_s) for a, b in ends]
    cables += [Cable(f"h{n}", "left" if n < 2 else "right", host_bps, delay_s) for n in range(4)]
    return Topology("diamond", ["h0", "h1", "h2", "h3"], ["left", "top", "bottom", "right"], cables)


def via(topology, src, middle, dst):
    """A route across the diamond, from left to right."""
    return topology.route_through([src, "left", middle, "right", dst])


def simulate(topology, flows, scheme="ecmp", **settings):
    """Run a spec or a scheme class, by default with no headers."""
    if isinstance(scheme, str):
        choice = load_scheme(scheme)
    else:
        choice = SchemeChoice(scheme.__name__, scheme, scheme.Options())
    return run(Trial(topology, flows, choice, **{"header_bytes": 0, **settings}))
