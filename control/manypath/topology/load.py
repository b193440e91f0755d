"""From a spec to a topology: a generator, or a file recognised by its content."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from manypath.spec import Options, parse_spec
from manypath.textfiles import find_file, parse_document, read_text
from manypath.topology.draft import Draft, LoadedTopology, complete
from manypath.topology.generators import GENERATORS
from manypath.topology.model import Topology
from manypath.topology.native import read_native
from manypath.units import Rate

DEFAULT_DELAY_S = 50e-6


class FileOptions(Options):
    """What may follow the name of a topology file."""

    scale: Annotated[float, Field(gt=0)] = 1.0
    """Multiplies every rate that the file states."""
    rate: Rate | None = None
    """Replaces the rate of every link in the file."""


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
    return explain_topology(spec, rate_bps, delay_s, default_rate_bps).topology


def explain_topology(
    spec: str,
    rate_bps: float | None = None,
    delay_s: float | None = None,
    default_rate_bps: float = 1e9,
) -> LoadedTopology:
    """As `load_topology`, with what was assumed or left out on the way."""
    parsed = parse_spec(spec)
    rate_bps = default_rate_bps if rate_bps is None else rate_bps
    delay_s = DEFAULT_DELAY_S if delay_s is None else delay_s
    if parsed.name in GENERATORS:
        generator = parsed.options(GENERATORS[parsed.name])
        return LoadedTopology(generator.build(spec, rate_bps, delay_s), "built in")
    path = find_file(parsed.name, "topo", "topology", GENERATORS)
    options = parsed.options(FileOptions)
    return complete(_read(path), spec, rate_bps, delay_s, options.scale, options.rate)


def _read(path: Path) -> Draft:
    return read_native(parse_document(read_text(path), path), str(path))
