"""What a packet's own fields limit: its TTL, which hosts set to 64, and a port address's ports."""

import numpy as np

from manypath.errors import InputError
from manypath.schemes.interface import Style
from manypath.schemes.registry import SchemeChoice
from manypath.topology.model import Topology
from manypath.topology.paths import ShortestPaths
from manypath.trial import Trial

MOST_SWITCHES_ON_A_PATH = 63
_HIGHEST_PORT_IN_AN_ADDRESS = 255


def check_port_widths(topology: Topology, choice: SchemeChoice) -> None:
    """A port address has a byte for each switch."""
    if choice.style is not Style.PORT_ADDRESS:
        return
    for link in topology.links:
        if link.src_port > _HIGHEST_PORT_IN_AN_ADDRESS and link.src not in topology.host_index:
            raise InputError(
                f"{topology.name}: {choice.spec}'s addresses hold port numbers up to "
                f"{_HIGHEST_PORT_IN_AN_ADDRESS}, and {link.src} has port {link.src_port}; use "
                "--engine sim"
            )


def check_path_lengths(trial: Trial) -> None:
    """Refuse a flow whose packets would all expire on the way, or whose ports do not fit."""
    topology, flows = trial.topology, trial.flows
    check_port_widths(topology, trial.scheme)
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
