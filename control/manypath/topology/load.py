"""From a spec to a topology: a generator, a file recognised by its content, or a graph."""

from dataclasses import replace
from os import PathLike, fspath
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from pydantic import Field

from manypath.errors import InputError
from manypath.text.files import find_file, warn
from manypath.text.formats import SavedFile
from manypath.text.spec import Options, parse_spec
from manypath.text.units import Rate, format_rate, format_time
from manypath.topology.draft import Draft, LoadedTopology, StatedCable, complete
from manypath.topology.formats.graphs.objects import graph_name, is_graph, read_graph
from manypath.topology.formats.roles import with_hosts_settled
from manypath.topology.formats.table import read_draft
from manypath.topology.generators import GENERATORS
from manypath.topology.model import Topology

if TYPE_CHECKING:
    import networkx

DEFAULT_DELAY_S = 50e-6

Source: TypeAlias = "str | PathLike[str] | networkx.Graph[Any]"


class FileOptions(Options):
    """What may follow the name of a topology file."""

    scale: Annotated[float, Field(gt=0)] = 1.0
    """Multiplies every rate that the file states."""
    rate: Rate | None = None
    """Replaces the rate of every link in the file."""
    forward: bool | None = None
    """Whether hosts pass on the traffic of others, whatever the file says."""
    hosts: str | None = None
    """The nodes that are hosts: types or patterns of names, with commas between, or `none`."""


def load_topology(
    spec: Source,
    rate_bps: float | None = None,
    delay_s: float | None = None,
    default_rate_bps: float = 1e9,
    run_seed: int = 1,
) -> Topology:
    """Build the topology that a spec names, or that a networkx graph is.

    `rate_bps` and `delay_s` are a generator's base values, and those of links for which a file or
    a graph states none. `run_seed` is what a generator's `seed=run` stands for.
    """
    loaded = explain_topology(spec, rate_bps, delay_s, default_rate_bps, run_seed)
    for note in loaded.notes:
        warn(f"{loaded.topology.name}: {note}")
    return loaded.topology


def explain_topology(
    spec: Source,
    rate_bps: float | None = None,
    delay_s: float | None = None,
    default_rate_bps: float = 1e9,
    run_seed: int = 1,
) -> LoadedTopology:
    """As `load_topology`, with what was assumed or left out on the way."""
    base_bps = default_rate_bps if rate_bps is None else rate_bps
    base_s = DEFAULT_DELAY_S if delay_s is None else delay_s
    if isinstance(spec, str | PathLike):
        name = fspath(spec)
        parsed = parse_spec(name)
        if parsed.name in GENERATORS:
            generator = parsed.options(GENERATORS[parsed.name]).for_run(run_seed)
            return LoadedTopology(generator.build(name, base_bps, base_s), "built in")
        path = find_file(parsed.name, "topo", "topology", GENERATORS)
        options = parsed.options(FileOptions)
        draft = read_draft(SavedFile(path))
    elif is_graph(spec):
        name, options, draft = graph_name(spec), FileOptions(), read_graph(spec)
    else:
        raise InputError(f"a topology is a spec or a networkx graph, not {type(spec).__name__}")
    draft = with_hosts_settled(draft, options.hosts, name)
    if options.forward is not None:
        draft.forwarding = draft.hosts if options.forward else []
    loaded = complete(draft, name, base_bps, base_s, options.scale, options.rate)
    notes = list(loaded.notes)
    cables = [cable for cable in draft.cables if cable.a != cable.b]
    if rate_bps is None and (rateless := [cables[index] for index in loaded.assumed_rates]):
        notes.append(_assumed("rate", format_rate(base_bps), rateless, len(cables)))
    elif rate_bps and _has_no_effect(rate_bps, loaded, options):
        notes.append(
            "the file states every rate, so --link-rate changes none:"
            " put :rate=RATE or :scale=FACTOR after the file's name"
        )
    if delay_s is None and (timeless := _without_delay(draft, cables)):
        notes.append(_assumed("delay", format_time(base_s), timeless, len(cables)))
    return replace(loaded, notes=tuple(notes))


def _has_no_effect(rate_bps: float, loaded: LoadedTopology, options: FileOptions) -> bool:
    """Whether a rate was asked for in vain. It was not if the file gives it to every host."""
    if loaded.assumed_rates or options.scale != 1 or options.rate is not None:
        return False
    topology = loaded.topology
    return bool((topology.rates_bps[~topology.is_core_link] != rate_bps).any())


def _without_delay(draft: Draft, cables: list[StatedCable]) -> list[StatedCable]:
    """In our own format, as with a generator, to give no delay is to ask for the usual one."""
    return [] if draft.format == "Manypath" else [c for c in cables if c.delay_s is None]


def _assumed(what: str, value: str, cables: list[StatedCable], total: int) -> str:
    which = f"{len(cables)} of {total} links, such as {cables[0].a}-{cables[0].b}"
    return (
        f"a {what} of {value} is assumed for {'every link' if len(cables) == total else which}:"
        f" set it with --link-{what}"
    )
