"""The transports by name."""

from dataclasses import replace

from manypath.errors import InputError
from manypath.packetsim.transports.interface import Stated, Transport
from manypath.packetsim.transports.roce.settings import Roce
from manypath.packetsim.transports.tcp.settings import Tcp
from manypath.packetsim.transports.uet.settings import Uet
from manypath.text.spec import parse_spec, unknown
from manypath.trial import Trial

TRANSPORTS: dict[str, type[Transport]] = {"tcp": Tcp, "uet": Uet, "roce": Roce}


def find_transport(text: str) -> type[Transport]:
    """The one that a spec names, once its options have been checked."""
    spec = parse_spec(text)
    if spec.name not in TRANSPORTS:
        raise InputError(unknown("transport", spec.name, TRANSPORTS))
    spec.options(TRANSPORTS[spec.name].Options)
    return TRANSPORTS[spec.name]


def transport_of(trial: Trial) -> Transport:
    """The one that the trial names."""
    return find_transport(trial.transport)(trial)


def over(trial: Trial, text: str, stated: Stated | None = None) -> Trial:
    """The trial over a transport, with that one's defaults, and the scheme's that suit it."""
    transport = transport_of(replace(trial, transport=text))
    scheme = trial.scheme.over(parse_spec(text).name, transport.bears_reordering)
    return replace(transport.fitted(stated or Stated()), scheme=scheme)
