"""From a spec to a scheme: a built-in one, an installed one, or a user's file."""

import hashlib
import importlib.util
import sys
import traceback
from dataclasses import dataclass
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path

from manypath.errors import InputError
from manypath.schemes.interface import Needs, Network, Scheme, Style
from manypath.text.spec import Options, parse_spec, unknown

ENTRY_POINT_GROUP = "manypath.schemes"

BUILT_IN = {
    "spf": "baselines:Spf",
    "ecmp": "baselines:Ecmp",
    "random": "baselines:RandomPath",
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
}


@dataclass(frozen=True)
class SchemeChoice:
    """A scheme with its options checked, ready for an engine."""

    spec: str
    scheme: type[Scheme]
    options: Options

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
        return (
            self.needs.flow_counters
            or self.scheme.on_flow_start is not Scheme.on_flow_start
            or self.scheme.on_flow_end is not Scheme.on_flow_end
        )

    def create(self, network: Network) -> Scheme:
        """Make the scheme for one run."""
        return self.scheme(network, self.options)

    def __reduce__(self) -> tuple[object, tuple[str]]:
        # A class from a user's file cannot be pickled, so another process loads it anew.
        return load_scheme, (self.spec,)


def load_scheme(text: str) -> SchemeChoice:
    """Find the scheme that a spec names, and check its options."""
    spec = parse_spec(text)
    if spec.name in BUILT_IN:
        target = f"{__package__}.{BUILT_IN[spec.name]}"
        scheme = EntryPoint(spec.name, target, ENTRY_POINT_GROUP).load()
    elif spec.name.endswith(".py"):
        scheme = _from_file(Path(spec.name))
    else:
        scheme = _from_entry_point(spec.name)
    return SchemeChoice(text, scheme, spec.options(scheme.Options))


def describe_failure(error: BaseException) -> str:
    """Name an exception, and the last line of a user's own code that it passed through."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    loaded = {getattr(m, "__file__", None) for n, m in sys.modules.items() if n.startswith(_LOADED)}
    frame = ([f for f in frames if f.filename in loaded] or frames)[-1]
    return f"{frame.filename}, line {frame.lineno}: {type(error).__name__}: {error}"


_LOADED = "manypath_user_scheme_"


def _from_entry_point(name: str) -> type[Scheme]:
    installed = entry_points(group=ENTRY_POINT_GROUP)
    if name not in installed.names:
        raise InputError(unknown("scheme", name, [*BUILT_IN, *sorted(installed.names)]))
    try:
        scheme = installed[name].load()
    except Exception as error:
        raise InputError(f"scheme {name} does not load: {describe_failure(error)}") from None
    if not (isinstance(scheme, type) and issubclass(scheme, Scheme)):
        raise InputError(f"scheme {name}: {installed[name].value} is no subclass of Scheme")
    return scheme


def _from_file(path: Path) -> type[Scheme]:
    name = _LOADED + hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]
    module_spec = importlib.util.spec_from_file_location(name, path)
    if not path.is_file() or module_spec is None or module_spec.loader is None:
        raise InputError(f"{path}: no such scheme file")
    module = sys.modules[name] = importlib.util.module_from_spec(module_spec)
    try:
        module_spec.loader.exec_module(module)
    except Exception as error:
        raise InputError(describe_failure(error)) from None
    defined = [
        each
        for each in vars(module).values()
        if isinstance(each, type) and issubclass(each, Scheme) and each.__module__ == name
    ]
    leaves = {each for each in defined if not any(each in other.__mro__[1:] for other in defined)}
    if len(leaves) != 1:
        found = ", ".join(sorted(each.__name__ for each in leaves)) or "none"
        raise InputError(f"{path}: must define one subclass of manypath.Scheme, and has {found}")
    return leaves.pop()
