"""containerlab's topology files. Only the graph is read: no image, command or file is touched."""

import re
from typing import Any

from manypath.errors import InputError
from manypath.text.files import located
from manypath.text.formats import Format, SavedFile
from manypath.text.spec import some
from manypath.topology.draft import Draft, StatedCable, TopologyReader, natural_order
from manypath.topology.formats.roles import HOST_ROLES, SWITCH_ROLES, is_role
from manypath.topology.limits import check_size

_MARK = re.compile(r"""^[ \t]*["']?topology["']?[ \t]*:""", re.MULTILINE)
_NODES = re.compile(r"""\bnodes["']?[ \t]*:""")
_GENERAL_KINDS = re.compile(r"linux|host|ext-container|k8s-kind|generic_vm|\w+bsd|keysight.*")
_ROUTING_IMAGES = re.compile(r"frr|bird|quagga|gobgp|vyos|sonic|cumulus|bmv2|p4|ovs|vswitch|vpp")
_OUTSIDE = ("host", "mgmt-net", "macvlan")

_Mapping = dict[str, Any]


def _read(file: SavedFile) -> Draft:
    with located(file.source):
        lab = _section(_parse(file), "topology")
        nodes = _section(lab, "nodes")
        links = lab.get("links") or []
        if not nodes or not isinstance(links, list):
            raise ValueError("the topology must have nodes, and its links must be a list")
        check_size(file.source, len(nodes), len(links))
        roles = {name: _role(lab, name, nodes) for name in sorted(nodes, key=natural_order)}
    draft = Draft("containerlab", [], [], [])
    for number, link in enumerate(links, start=1):
        with located(f"{file.source}, link {number}"):
            if ends := _ends(link, nodes):
                draft.cables.append(StatedCable(*ends))
    if not draft.cables:
        raise InputError(f"{file.source}: no link joins two nodes of the lab")
    if outside := len(links) - len(draft.cables):
        draft.notes.append(f"links that lead out of the lab were left out: {outside}")
    linked = {end for cable in draft.cables for end in (cable.a, cable.b)}
    if unlinked := [name for name in roles if name not in linked]:
        draft.notes.append(f"nodes with no link were left out: {some(unlinked)}")
    draft.roles = {name: role for name, role in roles.items() if name in linked}
    for name, role in draft.roles.items():
        (draft.hosts if role == "host" else draft.switches).append(name)
    return draft


def _parse(file: SavedFile) -> _Mapping:
    import yaml  # no other format needs it

    class Loader(yaml.BaseLoader):  # type: ignore[misc]
        """Keeps every value as text, so that a node named `no` or `007` keeps its name."""

        def construct_mapping(self, node: Any, deep: bool = False) -> Any:
            mapping = super().construct_mapping(node, deep)
            if len(mapping) < len(node.value):
                raise ValueError(f"a key is given twice below line {node.start_mark.line}")
            return mapping

    try:
        return _merged(yaml.load(file.text, Loader), "the file")
    except (yaml.YAMLError, RecursionError) as error:
        if "{{" in file.text:
            raise ValueError("this is a template: give the file that it makes") from None
        mark = getattr(error, "problem_mark", None)
        line = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or str(error).partition("\n")[0]
        raise InputError(f"{file.source}{line}: not valid YAML: {cause}") from None


def _merged(value: object, what: str) -> _Mapping:
    """A mapping with what YAML's `<<` brings in. Each is visited once, however often named."""
    merged: _Mapping = {}
    waiting, seen = [] if value in (None, "", "~", "null") else [value], set()
    while waiting:
        if not isinstance(mapping := waiting.pop(), dict):
            raise ValueError(f"{what} must be a mapping")
        if id(mapping) not in seen:
            seen.add(id(mapping))
            merged = mapping | merged
            bases = mapping.get("<<", [])
            waiting += reversed(bases) if isinstance(bases, list) else [bases]
    merged.pop("<<", None)
    return merged


def _section(parent: _Mapping, key: str) -> _Mapping:
    return _merged(parent.get(key), key)


def _role(lab: _Mapping, name: str, nodes: _Mapping) -> str:
    """A Linux container is a host, unless its group or its image says that it routes."""
    layers = [_section(nodes, name), _section(lab, "defaults")]

    def setting(key: str) -> str:
        return next((each[key] for each in layers if isinstance(each.get(key), str)), "")

    # A node inherits from its group, then from its kind, then from the defaults.
    for key in ("group", "kind"):
        layers.insert(-1, _section(_section(lab, f"{key}s"), setting(key)))
    group = setting("group")
    if not _GENERAL_KINDS.fullmatch(setting("kind")) or is_role(group, SWITCH_ROLES):
        return "switch"
    routes = _ROUTING_IMAGES.search(setting("image").rpartition("/")[2].lower())
    return "router" if routes and not is_role(group, HOST_ROLES) else "host"


def _ends(link: object, nodes: _Mapping) -> tuple[str, str] | None:
    """The nodes of a link, brief or extended. None for one that leaves the lab."""
    members = _merged(link, "a link")
    if "endpoint" in members:
        return None
    ends = members.get("endpoints")
    if not isinstance(ends, list) or len(ends) != 2:
        raise ValueError("expected two endpoints")
    a, b = (
        end.partition(":")[0].strip() if isinstance(end, str) else _merged(end, "it").get("node")
        for end in ends
    )
    if not isinstance(a, str) or not isinstance(b, str):
        raise ValueError("an endpoint names no node")
    for name in (a, b):
        if name not in nodes and name not in _OUTSIDE:
            raise ValueError(f"no node is named '{name}'")
    return (a, b) if a in nodes and b in nodes else None


def _recognises(file: SavedFile) -> bool:
    is_lab = "topology" in file.json_keys if file.is_json else _MARK.search(file.text)
    return bool(is_lab and _NODES.search(file.text))


CONTAINERLAB: Format[TopologyReader] = Format("containerlab's YAML", _recognises, _read)
