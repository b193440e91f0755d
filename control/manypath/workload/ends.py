"""Which hosts a file means by the names and numbers that it gives to the ends of its traffic."""

import re
from collections.abc import Collection, Mapping, Sequence

from manypath.errors import InputError
from manypath.text.files import warn
from manypath.text.numerals import is_id
from manypath.topology.model import Topology

_NUMBERED = re.compile(r"([^0-9]*)([0-9]{1,18})")


def hosts_by_name(topology: Topology, used: Collection[str], source: str) -> dict[str, int]:
    """The host that each name or number stands for, in a file that uses the names `used`.

    A switch with one host stands for that host. A number is a node's name before it is anything
    else, then it is short for `h` and that number, and last it counts the hosts from 0.
    """
    alone = {
        rack: topology.host_index[hosts[0]]
        for rack, hosts in topology.stated.hosts_of.items()
        if len(hosts) == 1
    }
    named = alone | topology.host_index
    numbers = sorted((name for name in used if is_id(name)), key=int)
    short = {h[1:]: i for h, i in topology.host_index.items() if re.fullmatch("h[0-9]+", h)}
    if switches := [n for n in numbers if n in topology.node_index and n not in topology.hosts]:
        if _hosts_stand_for_switches(topology):
            return named
        for number in switches:
            if number in short and short[number] != alone.get(number):
                raise InputError(
                    f"{source}: {number} is a switch of {topology.name}, and could also mean the"
                    f" host h{number}: name the hosts in full"
                )
    if not short and not any(map(is_id, topology.hosts)):
        short = {} if switches else {str(i): i for i in range(len(topology.hosts))}
    known = known_as(topology)
    guessed = {n: known[short[n]] for n in numbers if n in short and n not in named}
    warn_of_numbers(source, guessed)
    return short | named


def known_as(topology: Topology) -> Sequence[str]:
    """Each host's name or, in a graph of switches alone, the name of the switch that it is on."""
    if _hosts_stand_for_switches(topology):
        return [topology.rack_of[host] for host in topology.hosts]
    return topology.hosts


def in_counting_order(names: Sequence[str], source: str) -> list[int]:
    """The places of these nodes, as a file that counts them from 0 means them."""
    places = list(range(len(names)))
    parts = [_NUMBERED.fullmatch(name) for name in names]
    numbers = [int(part[2]) for part in parts if part]
    prefixes = {part[1] for part in parts if part}
    if len(numbers) < len(names) or len(prefixes) > 1 or numbers == sorted(numbers):
        return places
    if prefixes == {""}:
        places.sort(key=numbers.__getitem__)
    order = "by their numbers" if prefixes == {""} else "as they are listed"
    first = ", ".join(names[place] for place in places[:4]) + ", ..." * (len(names) > 4)
    warn(f"{source}: the topology's nodes are out of order, and are counted {order}: {first}")
    return places


def warn_of_numbers(source: str, meanings: Mapping[str, str]) -> None:
    """Say what a number was taken for, where the node's own name does not end in it."""
    for number, name in meanings.items():
        if not re.fullmatch(f"[^0-9]*{number}", name):
            warn(f"{source}: the topology has no node named {number}, which is taken to be {name}")
            return


def _hosts_stand_for_switches(topology: Topology) -> bool:
    """Whether the hosts are those that a graph with none gets: h0, h1, ..., one on each switch."""
    return len(topology.hosts) == len(topology.switches) and all(
        topology.hosts_of.get(switch) == (host,) and re.fullmatch(f"h+{index}", host)
        for index, (host, switch) in enumerate(zip(topology.hosts, topology.switches, strict=True))
    )
