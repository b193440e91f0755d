"""Programs that route by IP lower the TTL, which hosts set to 64."""

import numpy as np

from manypath.errors import InputError
from manypath.schemes.interface import Style
from manypath.topology.paths import ShortestPaths
from manypath.trial import Trial

MOST_SWITCHES_ON_A_PATH = 63


def check_path_lengths(trial: Trial) -> None:
    """Refuse a flow whose packets would all expire on the way."""
    topology, flows = trial.topology, trial.flows
    keeps_ttl = trial.scheme.style in (Style.VLAN_TREE, Style.PORT_ADDRESS)
    if keeps_ttl or len(topology.switches) <= MOST_SWITCHES_ON_A_PATH:
        return
    racks = topology.host_racks
    switches = (
        ShortestPaths(topology).hops[racks[flows.dst], topology.rack_nodes[racks[flows.src]]] + 1
    )
    for row in np.flatnonzero(np.isfinite(switches) & (switches > MOST_SWITCHES_ON_A_PATH)):
        src, dst = topology.hosts[flows.src[row]], topology.hosts[flows.dst[row]]
        raise InputError(
            f"{topology.name}: the path from {src} to {dst} has {switches[row]:.0f} switches, and "
            f"a packet's TTL lasts for {MOST_SWITCHES_ON_A_PATH}; use --engine sim"
        )
