"""SNDlib's network files, native or XML. One file holds the nodes, the links and the demands."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from manypath.errors import InputError
from manypath.text.files import located
from manypath.text.formats import Format, SavedFile, parse_xml
from manypath.text.numerals import bps_in, no_unit, read_value
from manypath.text.units import exact_product
from manypath.topology.draft import Draft, StatedCable, TopologyReader, pair_arcs
from manypath.topology.limits import check_size

_NATIVE = re.compile(r"^[ \t]*(?:\?SNDlib|NODES[ \t]*\([ \t]*$)", re.MULTILINE | re.IGNORECASE)
_SECTION = re.compile(r"([A-Za-z_]+) \(( \))?")
_LINK = re.compile(r"\S+ \( (\S+) (\S+) \) (\S+) \S+ \S+ \S+ \(((?: [^\s()]+ [^\s()]+)*) \)")
_DEMAND = re.compile(r"\S+ \( (\S+) (\S+) \) (\S+) (\S+) \S+")


class Entry(NamedTuple):
    """A link with its capacity, or a demand with its volume, in the file's unit."""

    line: int
    """In XML, its number among the links or the demands."""
    source: str
    target: str
    amount: float
    smallest_module: float = 0.0
    """The least capacity that could be bought for a link."""


@dataclass
class Network:
    """All that is used of a file."""

    unit: str = ""
    nodes: list[str] = field(default_factory=list)
    links: list[Entry] = field(default_factory=list)
    demands: list[Entry] = field(default_factory=list)

    def unit_bps(self, source: str, notes: list[str]) -> float:
        """What a capacity or a demand of 1 is worth."""
        if not self.unit:
            notes.append("the file gives no unit, so its numbers are taken to be Mb/s")
            return 1e6
        if not (match := re.fullmatch("([KMGT]?)BITS?PERSEC", self.unit.upper())):
            raise InputError(f"{source}: the unit '{self.unit}' is not one such as MBITPERSEC")
        return bps_in(f"{match[1]}bps")


def is_sndlib(file: SavedFile) -> bool:
    """Whether it has SNDlib's first line or namespace, or else its section of nodes."""
    if file.is_xml:
        return "sndlib.zib.de" in file.opening or "<networkStructure" in file.opening
    return bool(_NATIVE.search(file.opening))


def read_network(file: SavedFile) -> Network:
    """Parse either form."""
    kind = re.search(r"\?SNDlib.{,40}type: *(\w+)|sndlib\.zib\.de/(model|solution)", file.opening)
    if kind and (name := kind[1] or kind[2]).lower() != "network":
        raise InputError(f"{file.source}: this is an SNDlib {name}, and not its network file")
    return _from_xml(file) if file.is_xml else _from_native(file)


def _from_native(file: SavedFile) -> Network:
    network, section, depth = Network(), "", 0
    for number, raw in enumerate(file.text.split("\n"), start=1):
        line = " ".join(raw.partition("#")[0].replace("(", " ( ").replace(")", " ) ").split())
        if not depth:
            if opened := _SECTION.fullmatch(line):
                section, depth = opened[1].upper(), 0 if opened[2] else 1
            elif section and ("(" in line or ")" in line):
                raise InputError(f"{file.source}, line {number}: this stands in no section")
        elif line == ")":
            depth -= 1
        elif section == "META":
            if unit := re.fullmatch(r"unit ?=? ?(\S+)", line, re.IGNORECASE):
                network.unit = unit[1]
        elif section not in ("NODES", "LINKS", "DEMANDS"):
            depth += line.endswith("(")
        elif line:
            with located(f"{file.source}, line {number}"):
                _add(network, section, line, number)
    if depth:
        raise InputError(f"{file.source}: the file ends before the ')' of {section}")
    return network


def _add(network: Network, section: str, line: str, number: int) -> None:
    if section == "NODES":
        if not re.fullmatch(r"[^\s()]+(?: \([^()]*\))*", line):
            raise ValueError("expected 'name ( x y )'")
        network.nodes.append(line.partition(" ")[0])
    elif section == "LINKS":
        if not (link := _LINK.fullmatch(line)):
            raise ValueError("expected 'id ( source target ) capacity cost cost cost ( modules )'")
        smallest = min(map(_amount, link[4].split()[::2]), default=0.0)
        network.links.append(Entry(number, link[1], link[2], _amount(link[3]), smallest))
    elif demand := _DEMAND.fullmatch(line):
        volume = _amount(demand[3]) * _amount(demand[4])
        network.demands.append(Entry(number, demand[1], demand[2], volume))
    else:
        raise ValueError("expected 'id ( source target ) routing_unit value path_length'")


def _from_xml(file: SavedFile) -> Network:
    root = parse_xml(file.text, file.source)
    nodes = [node.get("id", "").strip() for node in root.iterfind(".//{*}nodes/{*}node")]
    network = Network(root.findtext("{*}meta/{*}unit", "").strip(), nodes)
    for kind, entries in (("link", network.links), ("demand", network.demands)):
        for number, each in enumerate(root.iterfind(f".//{{*}}{kind}s/{{*}}{kind}"), start=1):
            a, b = (each.findtext(f"{{*}}{end}", "").strip() for end in ("source", "target"))
            with located(f"{file.source}, {kind} {number}"):
                if kind == "link":
                    amount = _amount(each.findtext("{*}preInstalledModule/{*}capacity", "0"))
                else:
                    amount = _amount(each.findtext("{*}demandValue", ""))
                    amount *= _amount(each.findtext("{*}routingUnit", "1"))
                modules = each.iterfind(".//{*}addModule/{*}capacity")
                smallest = min((_amount(module.text or "") for module in modules), default=0.0)
            entries.append(Entry(number, a, b, amount, smallest))
    return network


def _amount(text: str) -> float:
    return read_value(text, no_unit)


def _read(file: SavedFile) -> Draft:
    network = read_network(file)
    if not network.links:
        holds = ", only demands, for --pattern" if network.demands else ""
        raise InputError(f"{file.source}: there are no links{holds}")
    check_size(file.source, len(network.nodes), len(network.links) // 2)
    draft = Draft("SNDlib", [], network.nodes, [])
    unit_bps = network.unit_bps(file.source, draft.notes)
    for link in network.links:
        rate_bps = exact_product(link.amount or link.smallest_module, unit_bps) or None
        draft.cables.append(StatedCable(link.source, link.target, rate_bps))
    if bought := sum(not link.amount and link.smallest_module > 0 for link in network.links):
        draft.notes.append(f"links with no capacity installed get their smallest module: {bought}")
    # Whether links are one-way is said in another file. Those that are come in opposite pairs.
    arcs = Counter((link.source, link.target) for link in network.links)
    if all(arcs[b, a] == count for (a, b), count in arcs.items()):
        draft.notes.append("every link has an opposite, so each such pair is one two-way link")
        draft.cables = pair_arcs(draft.cables, draft.notes)
    return draft


SNDLIB: Format[TopologyReader] = Format("SNDlib, native or XML", is_sndlib, _read)
