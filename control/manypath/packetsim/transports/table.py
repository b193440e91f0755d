"""The transports by name."""

from manypath.errors import InputError
from manypath.packetsim.transports.interface import Transport
from manypath.packetsim.transports.tcp.settings import Tcp
from manypath.text.spec import unknown
from manypath.trial import Trial

TRANSPORTS: dict[str, type[Transport]] = {"tcp": Tcp}


def transport_of(trial: Trial) -> Transport:
    """The one that the trial names."""
    if trial.transport not in TRANSPORTS:
        raise InputError(unknown("transport", trial.transport, TRANSPORTS))
    return TRANSPORTS[trial.transport](trial)
