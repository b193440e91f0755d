"""`manypath plan paths`: PFLBS's addresses between two hosts."""

from typing import Annotated

import typer
from rich.table import Table

from manypath.cli.common import JsonFlag, TopoFlag, print_json, results, topology_from_flags
from manypath.errors import InputError
from manypath.schemes.pflbs.address_book import AddressBook
from manypath.schemes.pflbs.port_addresses import port_address, probe_route
from manypath.text.spec import unknown


def paths(
    src: Annotated[str, typer.Argument(metavar="SRC", help="The sending host, such as h0.")],
    dst: Annotated[str, typer.Argument(metavar="DST", help="The receiving host.")],
    topo: TopoFlag = "fattree:4",
    json: JsonFlag = False,
) -> None:
    """List the port addresses from one host to another, and the probe that measures each."""
    topology = topology_from_flags(topo)
    for host in (src, dst):
        if host not in topology.host_index:
            raise InputError(f"{topology.name}: {unknown('host', host, topology.hosts)}")
    if src == dst:
        raise InputError(f"SRC and DST are both {src}: name two hosts")
    book = AddressBook(topology)
    racks = topology.rack_of[src], topology.rack_of[dst]
    addresses = book.between(*racks, frozenset())
    if not len(addresses.links):
        raise InputError(f"{topology.name}: no path joins {src} to {dst}")
    chosen = {
        policy: book.by_host(*racks, frozenset(), topology.host_index[host])
        for policy, host in (("destination", dst), ("source", src))
    }
    middles = [addresses.path(row) for row in range(len(addresses.links))]
    routes = [book.intact.host_to_host(src, middle, dst) for middle in middles]
    rows = [
        {
            "address": port_address(topology, route),
            "probe": port_address(topology, probe_route(topology, route)),
            "nodes": tuple(topology.stated_nodes_on(route)),
            "policies": tuple(policy for policy, path in chosen.items() if path == middle),
        }
        for middle, route in zip(middles, routes, strict=True)
    ]
    total = book.intact.count(*racks)
    if json:
        document = {"format": 1, "topology": topology.name, "src": src, "dst": dst}
        print_json({**document, "shortest_paths": total, "paths": rows})
        return
    table = Table(box=None, pad_edge=False)
    for heading in ("address", "probe", "path", "policy"):
        table.add_column(heading, overflow="fold")
    for row in rows:
        ports = ("{" + ",".join(map(str, row[key])) + "}" for key in ("address", "probe"))
        table.add_row(*ports, *(" ".join(map(str, row[key])) for key in ("nodes", "policies")))
    results.print(table)
    if total > len(rows):
        results.print(f"PFLBS uses these {len(rows)} of the {total} shortest paths.")
