"""How much a port's queue holds, and from where on it marks."""

import re
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal, Self

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.text.units import format_size, parse_share, parse_size, parse_time
from manypath.topology.model import Topology

DEFAULT_PACKETS = 150
MOST_PACKETS, MOST_BYTES = 1_000_000, 2_000_000_000

_FORMS = "packets such as 150, bytes such as 300kB, or a time such as 10us"


@dataclass(frozen=True)
class Depth:
    """A queue's length in full frames, in bytes, or as the time that its link takes to send it."""

    amount: float
    unit: Literal["packets", "bytes", "seconds"] = "packets"
    is_shared: bool = False
    """The bytes are a whole switch's, and each queue may hold `alpha` times what is free."""
    alpha: float | None = None

    @classmethod
    def parse(cls, value: str | int) -> Self:
        """Raises ValueError. A bare number counts packets."""
        text, *options = (part.strip() for part in str(value).split(":"))
        if options:
            return cls.parse(text)._shared(str(value), options)
        if count := re.fullmatch(r"(\d+)(?:\.0*)?\s*(?:p|pkts?|packets?)?", text):
            if int(count[1]) > MOST_PACKETS:
                raise ValueError(
                    f"'{text}' counts packets, and the most is {MOST_PACKETS:,}. "
                    f"For bytes, write {count[1]}B"
                )
            return cls(int(count[1]))
        if re.search(r"\d\s*(\w?s|sec|min)$", text):
            return cls(parse_time(text), "seconds")
        if not re.search(r"(B|b|bytes?|bit)$", text):
            raise ValueError(f"'{text}' is not {_FORMS}")
        if (size := parse_size(text)) > MOST_BYTES:
            raise ValueError(f"'{text}' is over the limit of {format_size(MOST_BYTES)}")
        return cls(size, "bytes")

    def _shared(self, value: str, options: list[str]) -> Self:
        kind, *more = options
        if (
            self.unit != "bytes"
            or kind != "shared"
            or more[1:]
            or not all(m.startswith("alpha=") for m in more)
        ):
            raise ValueError(f"'{value}' is not a switch's bytes, as in 32MB:shared:alpha=0.125")
        try:
            alpha = float(Fraction(more[0].removeprefix("alpha="))) if more else None
        except (ValueError, ZeroDivisionError, OverflowError):
            alpha = 0
        if alpha is not None and not 1 / 1024 <= alpha <= 1024:
            raise ValueError(f"'{value}' needs an alpha from 1/1024 to 1024")
        return replace(self, is_shared=True, alpha=alpha)

    def bytes_at(self, rates_bps: Floats, frame_bytes: int) -> Ints:
        """On links of these rates. Of a shared buffer, what one queue alone can take."""
        share = 1 - 1 / (1 + (self.alpha or 1)) if self.is_shared else 1
        each = {"packets": frame_bytes, "bytes": share, "seconds": rates_bps / 8}[self.unit]
        size = np.broadcast_to(np.rint(self.amount * np.asarray(each, float)), rates_bps.shape)
        sizes: Ints = np.minimum(size, MOST_BYTES).astype(np.int64)
        return sizes

    def frames_on(self, topology: Topology) -> int:
        """The full frames that fit on the network's median link, and at least one."""
        if self.unit == "packets":
            return int(self.amount)
        sizes = self.bytes_at(topology.rates_bps, topology.frame_bytes)
        return max(1, int(np.median(sizes)) // topology.frame_bytes)


@dataclass(frozen=True)
class Marking:
    """A packet that finds `high` in its queue is marked. From `low` on, the chance rises to it."""

    low: Depth
    high: Depth
    chance: float = 1.0
    """Just below `high`."""

    @classmethod
    def parse(cls, value: str | int) -> Self:
        """A step such as `65` or `100kB`, or a ramp such as `100kB..400kB:max=0.2`."""
        ends, has_option, option = str(value).partition(":")
        first, is_ramp, last = ends.partition("..")
        low, high = Depth.parse(first), Depth.parse(last if is_ramp else first)
        if has_option and not (is_ramp and option.strip().startswith("max=")):
            raise ValueError(f"'{value}' is not a ramp such as 100kB..400kB:max=0.2")
        if low.unit != high.unit:
            raise ValueError(f"'{value}' begins in {low.unit} and ends in {high.unit}")
        if low.amount > high.amount or not high.amount:
            raise ValueError(f"'{value}' must end above zero, and no lower than it begins")
        return cls(low, high, parse_share(option.partition("=")[2]) if has_option else 1.0)

    @property
    def counts_packets(self) -> bool:
        """Whatever their sizes. Otherwise it counts bytes."""
        return self.low.unit == "packets"

    def lengths_at(self, rates_bps: Floats) -> tuple[Ints, Ints]:
        """`low` and `high` on links of these rates, in what it counts."""
        return self.low.bytes_at(rates_bps, 1), self.high.bytes_at(rates_bps, 1)
