"""From a spec to a scheme: a built-in one, an installed one, or a user's file."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from pathlib import Path
from pkgutil import resolve_name

from manypath.errors import InputError
from manypath.schemes import drawing
from manypath.schemes.interface import Needs, Network, Per, Scheme, Style
from manypath.schemes.user_files import describe_failure as describe_failure
from manypath.schemes.user_files import scheme_in
from manypath.text.spec import Options, parse_spec, unknown
from manypath.topology.model import Topology

ENTRY_POINT_GROUP = "manypath.schemes"

BUILT_IN = {
    "spf": "baselines:Spf",
    "ecmp": "baselines:Ecmp",
    "random": "baselines:RandomPath",
    "wcmp": "baselines:Wcmp",
    "letflow": "baselines:LetFlow",
    "spray": "baselines:Spray",
    "stp": "stp:Stp",
    "hedera": "hedera.scheme:Hedera",
    "mptcp": "baselines:Mptcp",
    "nonblocking": "baselines:Nonblocking",
    "optimal": "sdte.scheme:Optimal",
    "tpm": "tpm.scheme:Tpm",
    "pflbs": "pflbs.scheme:Pflbs",
    "lessor": "lessor.scheme:Lessor",
    "sdte": "sdte.scheme:Sdte",
    "mlb": "mlb.scheme:Mlb",
    # These bring their own P4, and use nothing but the public API.
    "conga": "manypath.balancers.conga.scheme:Conga",
    "hula": "manypath.balancers.hula.scheme:Hula",
    "drill": "manypath.balancers.drill.scheme:Drill",
    "adaptive": "manypath.balancers.adaptive.scheme:Adaptive",
    # And these their own path policy.
    "oblivious": "manypath.balancers.policies.schemes:Oblivious",
    "bitmap": "manypath.balancers.policies.schemes:Bitmap",
    "reps": "manypath.balancers.policies.schemes:Reps",
    "plb": "manypath.balancers.policies.schemes:Plb",
    "braid": "manypath.balancers.braid.scheme:Braid",
}


@dataclass(frozen=True)
class SchemeChoice:
    """A scheme with its options checked, ready for an engine."""

    spec: str
    scheme: type[Scheme]
    options: Options
    notes: tuple[str, ...] = ()

    @property
    def style(self) -> Style:
        """The P4 program that the scheme runs on."""
        return self.scheme.style

    @property
    def needs(self) -> Needs:
        """What the engine must set up."""
        return self.scheme.needs(self.options)

    @property
    def tracks_flows(self) -> bool:
        """Whether the engine must tell the scheme of single flows."""
        return self.needs.flow_counters or self.scheme.follows_flows(self.options)

    @property
    def per(self) -> Per:
        """How often the switches draw from the splits."""
        return drawing.per_of(self.scheme, self.options)

    @property
    def gap_s(self) -> float | None:
        """The pause that starts a flowlet, where the spec states one."""
        return drawing.gap_of(self.options)

    @property
    def path_policy(self) -> Path | None:
        """The C file with which hosts choose paths, if they do."""
        file = self.scheme.path_policy
        return Path(file) if file and self.scheme.uses_path_policy(self.options) else None

    def over(self, transport: str, any_order: bool) -> "SchemeChoice":
        """With the defaults that it has over the transport of this name."""
        wanted = self.scheme.defaults_over(self.options, transport, any_order)
        changes = {k: v for k, v in wanted.items() if k not in self.options.model_fields_set}
        said = (
            f"over {transport}, its default is {k}={str(v).lower()}" for k, v in changes.items()
        )
        options = self.options.model_copy(update=changes)
        return replace(self, options=options, notes=(*self.notes, *said)) if changes else self

    def why_not_over(self, transport: str) -> str | None:
        """Why it cannot run over the transport of this spec, if it cannot."""
        name, named = parse_spec(transport).name, self.scheme.transports
        named = [named] if isinstance(named, str) else named
        if self.needs.subflows > 1 and name != "tcp":
            return f"{self.spec} opens subflows of TCP, so it cannot run over {name}"
        if named is None or name in named:
            return None
        cause = "chooses paths by what its own transport reports" if self.path_policy else "says so"
        remedy = f"use --transport {' or '.join(named)}"
        return f"{self.spec} cannot run over {name}, since it {cause}: {remedy}"

    @property
    def relies_on(self) -> tuple[str, ...]:
        """What a network must have for this scheme and not for ECMP."""
        return (*self.scheme.relies_on(self.options), *drawing.RELIES_ON[self.per])

    def deeds(self, counters: Mapping[str, int]) -> dict[str, int]:
        """What it did in a run with these totals, by the scheme's own words."""
        return {words: int(counters.get(name, 0)) for name, words in self.scheme.deeds.items()}

    @property
    def why_not_fluid(self) -> str | None:
        """Why `sim` cannot run it, if it cannot."""
        if self.style not in Style:
            cause = f"decides in its own P4 program, {self.style.source.name}, and sim runs no P4"
        elif self.path_policy:
            cause = "chooses a path for each packet, and sim has no packets"
        elif self.per == "flowlet":
            cause = "needs the gaps between packets, and sim's flows have none"
        else:
            return None
        return f"{self.spec} {cause}: use --engine packet"

    def why_not_on(self, topology: Topology) -> str | None:
        """Why it cannot run on a topology, if it cannot."""
        reason = self.scheme.misfit(topology, self.options)
        return reason and f"{self.spec} cannot run on {topology.name}: {reason}"

    def create(self, network: Network) -> Scheme:
        """Make the scheme for one run."""
        if reason := self.why_not_on(network.topology):
            raise InputError(reason)
        return self.scheme(network, self.options)

    def __reduce__(self) -> tuple[object, tuple[str]]:
        # A class from a user's file cannot be pickled, so another process loads it anew.
        return load_scheme, (self.spec,)


def load_scheme(text: str) -> SchemeChoice:
    """Find the scheme that a spec names, and check its options."""
    spec = parse_spec(text)
    scheme = find_scheme(spec.name)
    return SchemeChoice(text, scheme, spec.options(drawing.options_of(scheme)))


def scheme_names() -> list[str]:
    """The built-in schemes, and then the installed ones."""
    return list(dict.fromkeys([*BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names)]))


def find_scheme(name: str) -> type[Scheme]:
    """The class of a built-in scheme, an installed one, or a `.py` file."""
    if name in BUILT_IN:
        target = BUILT_IN[name]
        is_whole = target.startswith("manypath.")
        scheme: type[Scheme] = resolve_name(target if is_whole else f"{__package__}.{target}")
        return scheme
    return scheme_in(Path(name)) if name.endswith(".py") else _from_entry_point(name)


def _from_entry_point(name: str) -> type[Scheme]:
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        raise InputError(unknown("scheme", name, scheme_names()))
    try:
        scheme = installed[name].load()
    except Exception as error:
        raise InputError(f"scheme {name} does not load: {describe_failure(error)}") from None
    if not (isinstance(scheme, type) and issubclass(scheme, Scheme)):
        raise InputError(f"scheme {name}: {installed[name].value} is no subclass of Scheme")
    return scheme
