"""From a spec to the sizes of flows."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from manypath.arrays import Floats, Ints
from manypath.errors import InputError
from manypath.text.files import find_file
from manypath.text.spec import Options, parse_spec
from manypath.text.units import Size
from manypath.workload.distributions import (
    MAX_FLOW_BYTES,
    PUBLISHED,
    Distribution,
    LogNormal,
    through,
)
from manypath.workload.sizefiles import SizeUnit, read_size_file

BUILT_IN = (*PUBLISHED, "lognormal", "fixed", "uniform")

Scale = Annotated[float, Field(ge=1e-9, le=1e9)]
FlowSize = Annotated[Size, Field(ge=1, le=MAX_FLOW_BYTES)]


class _Published(Options):
    scale: Scale = 1.0
    headers: bool = False


class _LogNormal(Options):
    mu: Annotated[float, Field(ge=0, le=30)] = 7.0
    sigma: Annotated[float, Field(gt=0, le=5)] = 2.8
    scale: Scale = 1.0
    headers: bool = False


class _Fixed(Options):
    size: FlowSize = 1_000_000
    headers: bool = False


class _Uniform(Options):
    min: FlowSize
    max: FlowSize
    headers: bool = False


class _File(Options):
    unit: SizeUnit | None = None
    packet: FlowSize = 1460
    """The payload of a packet, where the unit is packets."""
    steps: bool | None = None
    """Left out, true where the file's stated mean is that of steps."""
    scale: Scale = 1.0
    headers: bool = False


@dataclass(frozen=True)
class Sizes:
    """A distribution, with how its values are to be taken."""

    distribution: Distribution
    scale: float = 1.0
    headers: bool = False
    """The sizes include the packets' headers, so the payload is less."""
    stated_mean_bytes: float | None = None
    notes: tuple[str, ...] = ()

    def mean_bytes(self, wire_factor: float = 1.0) -> float:
        """The mean payload."""
        return max(1.0, self.distribution.mean_bytes * self._factor(wire_factor))

    def quantiles(self, shares: Floats, wire_factor: float = 1.0) -> Ints:
        """The payload, in whole bytes from 1, below which each share of the flows lies."""
        sizes = self.distribution.quantiles(shares) * self._factor(wire_factor)
        return np.clip(np.rint(sizes), 1, MAX_FLOW_BYTES).astype(np.int64)

    def draw(self, count: int, rng: np.random.Generator, wire_factor: float = 1.0) -> Ints:
        """The payloads of `count` flows."""
        return self.quantiles(rng.random(count), wire_factor)

    def _factor(self, wire_factor: float) -> float:
        return self.scale / (wire_factor if self.headers else 1.0)


def load_sizes(text: str) -> Sizes:
    """Find the distribution that a spec names."""
    spec = parse_spec(text)
    if spec.name in PUBLISHED:
        published = spec.options(_Published)
        return Sizes(PUBLISHED[spec.name], published.scale, published.headers)
    if spec.name == "lognormal":
        shape = spec.options(_LogNormal)
        return Sizes(LogNormal(shape.mu, shape.sigma), shape.scale, shape.headers)
    if spec.name == "fixed":
        fixed = spec.options(_Fixed)
        return Sizes(through((fixed.size, 1)), headers=fixed.headers)
    if spec.name == "uniform":
        span = spec.options(_Uniform)
        if span.min > span.max:
            raise InputError(f"{text}: min is above max")
        return Sizes(through((span.min, 0), (span.max, 1)), headers=span.headers)
    path = find_file(spec.name, "traffic", "size distribution", BUILT_IN)
    options = spec.options(_File)
    read = read_size_file(path, options.unit, options.packet, options.steps)
    return Sizes(read.points, options.scale, options.headers, read.stated_mean_bytes, read.notes)
