"""Small networks and traffic for the tests of the optimum, PEFT and logit routing."""

import networkx as nx
import numpy as np

from manypath.topology.model import Cable, Topology

# The 14 links of Internet2's Abilene backbone, as the Internet Topology Zoo records them
# (Knight, Nguyen, Falkner, Bowden and Roughan, 2011).
ABILENE = """
Seattle-Sunnyvale Seattle-Denver Sunnyvale-LosAngeles Sunnyvale-Denver LosAngeles-Houston
Denver-KansasCity KansasCity-Houston KansasCity-Indianapolis Houston-Atlanta Indianapolis-Chicago
Indianapolis-Atlanta Chicago-NewYork Atlanta-Washington NewYork-Washington
"""


def network(cables, rates=1.0, racks=None, host_rate=1e12):
    """`cables` is "a-b b-c". They get the first link ids, and each rack gets one host."""
    pairs = [cable.split("-") for cable in cables.split()]
    switches = sorted({end for pair in pairs for end in pair})
    racks = list(racks or switches)
    rates = np.broadcast_to(rates, len(pairs))
    wired = [Cable(a, b, float(rate)) for (a, b), rate in zip(pairs, rates, strict=True)]
    wired += [Cable(f"h{rack}", rack, host_rate) for rack in racks]
    return Topology("test", [f"h{rack}" for rack in racks], switches, wired)


def random_network(switches, degree, seed, rates=(1.0,)):
    graph = nx.random_regular_graph(degree, switches, seed=seed)
    chosen = np.random.default_rng(seed).choice(rates, len(graph.edges))
    return network(" ".join(f"s{a}-s{b}" for a, b in graph.edges), chosen)


def some_down(topology, count, seed):
    cables = np.flatnonzero(topology.is_switch_link)[::2]
    chosen = np.random.default_rng(seed).choice(cables, count, replace=False).tolist()
    return {link for cable in chosen for link in (cable, cable + 1)}


def demands(topology, **pairs):
    """`demands(topology, a_b=3)` is 3 from rack a to rack b."""
    matrix = np.zeros((len(topology.racks),) * 2)
    for pair, amount in pairs.items():
        matrix[tuple(topology.rack_index[rack] for rack in pair.split("_"))] = amount
    return matrix


def dense_demands(topology, seed):
    count = len(topology.racks)
    return np.random.default_rng(seed).exponential(1 / count, (count, count)) * (1 - np.eye(count))


def permutation_demands(topology, seed):
    order = np.random.default_rng(seed).permutation(len(topology.racks))
    matrix = np.zeros((len(order),) * 2)
    matrix[order, np.roll(order, 1)] = 1
    return matrix
