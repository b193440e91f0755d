"""What the engine's Python asks of a transport. `hosts/host.h` has what its C asks."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar

from manypath.trial import Trial


class Transport(ABC):
    """One transport, set up for one trial."""

    folder: ClassVar[Path]
    """Its C files, of which one defines `transport`."""
    protocol: ClassVar[int]
    """Its number in the IP header."""

    def __init__(self, trial: Trial) -> None:
        self.trial = trial

    @property
    @abstractmethod
    def payload_bytes(self) -> int:
        """What a full frame carries."""

    @abstractmethod
    def check(self) -> None:
        """Raise InputError for a trial that it cannot take."""

    @abstractmethod
    def settings(self) -> list[int]:
        """The members of its `struct transport_settings`, which all have 64 bits."""

    def warnings(self, flows_timed_out: int) -> list[str]:
        """What to say after the run."""
        return []
