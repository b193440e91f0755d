"""From a spec to a topology: a generator, or a file recognised by its content."""

import re
from pathlib import Path
from typing import Annotated

from pydantic import Field

from manypath.errors import InputError
from manypath.text.files import find_file, parse_document, read_text, warn
from manypath.text.spec import Options, parse_spec
from manypath.text.tables import split_table
from manypath.text.units import Rate
from manypath.topology.draft import Draft, LoadedTopology, complete
from manypath.topology.generators import GENERATORS
from manypath.topology.graphfiles import read_gml, read_graphml
from manypath.topology.listings import is_ns3, read_ns3, read_repetita
from manypath.topology.model import Topology
from manypath.topology.native import read_native
from manypath.topology.p4files import read_p4app, read_tutorial

DEFAULT_DELAY_S = 50e-6

_GML = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE | re.IGNORECASE)
_TOML = re.compile(
    r"""^[ \t]*["']?(?:format|switches|links)["']?[ \t]*=""", re.MULTILINE | re.IGNORECASE
)


class FileOptions(Options):
    """What may follow the name of a topology file."""

    scale: Annotated[float, Field(gt=0)] = 1.0
    """Multiplies every rate that the file states."""
    rate: Rate | None = None
    """Replaces the rate of every link in the file."""
    forward: bool | None = None
    """Whether hosts pass on the traffic of others, whatever the file says."""


def load_topology(
    spec: str,
    rate_bps: float | None = None,
    delay_s: float | None = None,
    default_rate_bps: float = 1e9,
) -> Topology:
    """Build the topology that a spec names.

    `rate_bps` and `delay_s` are a generator's base values, and those of links for which a file
    states none.
    """
    loaded = explain_topology(spec, rate_bps, delay_s, default_rate_bps)
    for note in loaded.notes:
        warn(f"{spec}: {note}")
    return loaded.topology


def explain_topology(
    spec: str,
    rate_bps: float | None = None,
    delay_s: float | None = None,
    default_rate_bps: float = 1e9,
) -> LoadedTopology:
    """As `load_topology`, with what was assumed or left out on the way."""
    parsed, rate_is_given = parse_spec(spec), rate_bps is not None
    rate_bps = default_rate_bps if rate_bps is None else rate_bps
    delay_s = DEFAULT_DELAY_S if delay_s is None else delay_s
    if parsed.name in GENERATORS:
        generator = parsed.options(GENERATORS[parsed.name])
        return LoadedTopology(generator.build(spec, rate_bps, delay_s), "built in")
    path = find_file(parsed.name, "topo", "topology", GENERATORS)
    options = parsed.options(FileOptions)
    draft = _read(path)
    if options.forward is not None:
        draft.forwarding = draft.hosts if options.forward else []
    keeps_rates = options.scale == 1 and options.rate is None
    if rate_is_given and keeps_rates and all(cable.rate_bps for cable in draft.cables):
        draft.notes.append(
            "the file states every rate, so --link-rate changes none:"
            " put :rate=RATE or :scale=FACTOR after the file's name"
        )
    return complete(draft, spec, rate_bps, delay_s, options.scale, options.rate)


def _read(path: Path) -> Draft:
    text, source = read_text(path), str(path)
    if text.lstrip().startswith("<"):
        return read_graphml(text, source)
    if text.lstrip().startswith("{"):
        document = parse_document(text, path)
        if "format" in document:
            return read_native(document, source)
        if "topology" in document:
            return read_p4app(document, source)
        if "links" in document and "switches" in document:
            return read_tutorial(document, source)
    elif _GML.search(text):
        return read_gml(text, source)
    elif _TOML.search(text):
        return read_native(parse_document(text, path), source)
    elif re.search(r"^\s*\{", text[:2000], re.MULTILINE):
        raise InputError(f"{path}: not valid JSON: there is text before the first '{{'")
    else:
        table = split_table(text, source).words()
        if table.find("demands") is not None:
            raise InputError(f"{path}: this is a REPETITA traffic matrix, for --pattern")
        if table.find("nodes") is not None and table.find("connections") is None:
            return read_repetita(table)
        if is_ns3(table):
            return read_ns3(table)
    raise InputError(
        f"{path}: not a topology in a known format: Manypath's TOML or JSON, the P4 tutorials'"
        " topology.json, p4app.json, GraphML, GML, the ns-3 text of HPCC, or REPETITA"
    )
