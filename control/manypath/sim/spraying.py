"""A flow whose every packet is drawn from the splits: an exact share of it on each link."""

import numpy as np

from manypath.arrays import Ints
from manypath.jit import inner
from manypath.sim.forwarding import Forwarding
from manypath.sim.tables import Table, record
from manypath.topology.model import Topology

REACHED = record(share=np.float64, switch=np.int32)
"""Row `n` has the share of the flow that reaches switch `n`, and the `n`th switch to be reached."""


def most_links(topology: Topology, weights: Ints, depths: Ints) -> int:
    """No flow is sprayed over more links than this, its hosts' two included."""
    rack, link = np.nonzero(weights)
    here = rack * depths.shape[1] + topology.link_src[link]
    there = rack * depths.shape[1] + topology.link_dst[link]
    beyond = np.zeros(depths.size)
    for _ in range(int(depths.max())):
        # A link that several branches share is counted for each.
        beyond = np.minimum(np.bincount(here, 1 + beyond[there], depths.size), len(topology.links))
    return 2 + int(min(beyond.max(), np.bincount(rack).max(initial=0)))


@inner
def spray(tables: Forwarding, src: int, dst: int, reached: Table, crossed: Table) -> int:
    """Write each link and its share into `crossed`, and return how many: 0 if any part is lost.

    A switch passes its share on once all that lie before it have, which is by falling depth.
    """
    source, target = tables.hosts[src], tables.hosts[dst]
    weights, depths = tables.weights[target.rack], tables.depths[target.rack]
    crossed[0].lane, crossed[0].share = source.uplink, 1.0
    crossed[1].lane, crossed[1].share = target.uplink ^ 1, 1.0
    reached[0].switch, reached[source.switch].share = source.switch, 1.0
    links, switches, is_lost = 2, 1, False
    for depth in range(depths[source.switch], 0, -1):
        for place in range(switches):
            here = reached[place].switch
            if depths[here] != depth or here == target.switch:
                continue
            switch, total = tables.switches[here], 0
            for index in range(switch.first_exit, switch.end_exit):
                total += weights[index]
            for index in range(switch.first_exit, switch.end_exit):
                if weights[index]:
                    link, share = tables.exits[index], reached[here].share * weights[index] / total
                    crossed[links].lane, crossed[links].share = link, share
                    links += 1
                    there = tables.link_dst[link]
                    is_lost |= there != target.switch and not depths[there]
                    if not reached[there].share:
                        reached[switches].switch = there
                        switches += 1
                    reached[there].share += share
    for place in range(switches):
        reached[reached[place].switch].share = 0.0
    return 0 if is_lost else links
