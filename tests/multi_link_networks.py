"""Networks whose hosts have several links, and an account of their paths by networkx."""

import random

import networkx as nx

from manypath.topology.model import Cable, Topology

RATE_BPS = 1e7


def network(hosts, switches, links, forwarding=(), delay_s=0.0):
    """`links` reads like "a-t1 a-t2:3", where 3 is a multiple of RATE_BPS."""
    cables = []
    for link in links.split():
        ends, _, multiple = link.partition(":")
        cables.append(Cable(*ends.split("-"), RATE_BPS * float(multiple or 1), delay_s))
    return Topology("by hand", hosts.split(), switches.split(), cables, forwarding=forwarding)


def tempting(seed):
    """A slow ring of switches, across which the hosts' fast links would be short cuts."""
    rng = random.Random(seed)
    switches = [f"s{index}" for index in range(rng.randint(5, 8))]
    hosts = [f"h{index}" for index in range(rng.randint(5, 7))]
    links = [f"{a}-{b}" for a, b in zip(switches, switches[1:] + switches[:1], strict=True)]
    for host, count in zip(hosts, [1, 2, 2, 3, 2, 1, 2], strict=False):
        links += [f"{host}-{each}:{rng.choice([2, 4])}" for each in rng.sample(switches, count)]
    links += ["h1-h2:4"] * (seed % 2)
    rng.shuffle(links)
    forwarding = ["h4"] * (seed % 3 == 0)
    return network(" ".join(hosts), " ".join(switches), " ".join(links), forwarding, 2e-5)


def passable(topology, src, dst, down=()):
    """The stated network without the cables in `down`, and without hosts that may not be passed."""
    stated, graph = topology.stated, nx.MultiGraph()
    graph.add_nodes_from([*stated.switches, *stated.forwarding, src, dst])
    for number, cable in enumerate(stated.cables):
        if 2 * number not in down and cable.a in graph and cable.b in graph:
            graph.add_edge(cable.a, cable.b, key=2 * number)
    return graph
