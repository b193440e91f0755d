"""Distributions of flow sizes, as mathematics: means, quantiles and draws."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from manypath.arrays import Floats

MAX_FLOW_BYTES = 10**15


class Distribution(Protocol):
    """Sizes in bytes, not yet rounded."""

    @property
    def mean_bytes(self) -> float:
        """The exact mean."""

    def quantiles(self, shares: Floats) -> Floats:
        """The size below which each of these shares of the flows lies."""


@dataclass(frozen=True)
class Piecewise:
    """Points of a cumulative distribution. The first point's probability sits on its size."""

    sizes_bytes: Floats
    cumulative: Floats
    steps: bool = False
    """Only the listed sizes occur. Otherwise sizes are uniform between neighbouring points."""

    @property
    def mean_bytes(self) -> float:
        sizes = self.sizes_bytes
        middles = sizes[1:] if self.steps else (sizes[1:] + sizes[:-1]) / 2
        return float(sizes[0] * self.cumulative[0] + middles @ np.diff(self.cumulative))

    def quantiles(self, shares: Floats) -> Floats:
        if self.steps:
            return self.sizes_bytes[np.searchsorted(self.cumulative, shares)]
        return np.asarray(np.interp(shares, self.cumulative, self.sizes_bytes))


@dataclass(frozen=True)
class LogNormal:
    """exp(mu + sigma Z) bytes, for a standard normal Z."""

    mu: float
    sigma: float

    @property
    def mean_bytes(self) -> float:
        return math.exp(self.mu + self.sigma**2 / 2)

    def quantiles(self, shares: Floats) -> Floats:
        from scipy.special import ndtri  # slow to import, and only this needs it

        return np.asarray(np.exp(self.mu + self.sigma * ndtri(shares)))


def through(*points: tuple[float, float]) -> Piecewise:
    """The distribution that is linear between these (bytes, cumulative probability) points."""
    sizes, cumulative = np.array(points, dtype=np.float64).T
    return Piecewise(sizes.copy(), cumulative.copy())


# fmt: off
PUBLISHED = {
    # Alizadeh et al., "Data Center TCP", SIGCOMM 2010
    "websearch": through(
        (0, 0), (10e3, 0.15), (20e3, 0.2), (30e3, 0.3), (50e3, 0.4), (80e3, 0.53), (200e3, 0.6),
        (1e6, 0.7), (2e6, 0.8), (5e6, 0.9), (10e6, 0.97), (30e6, 1),
    ),
    # Greenberg et al., "VL2", SIGCOMM 2009
    "datamining": through(
        (0, 0), (180, 0.1), (216, 0.2), (560, 0.3), (900, 0.4), (1100, 0.5), (1870, 0.6),
        (3160, 0.7), (10e3, 0.8), (400e3, 0.9), (3.16e6, 0.95), (100e6, 0.98), (1e9, 1),
    ),
    # An approximation: rounded quantiles of the enterprise workload that comes with NUMFabric
    # (Nagaraj et al., SIGCOMM 2016), presumably CONGA's (Alizadeh et al., SIGCOMM 2014)
    "enterprise": through(
        (52, 0), (52, 0.06), (100, 0.1), (350, 0.3), (1050, 0.5), (3200, 0.7), (6600, 0.8),
        (22e3, 0.9), (42e3, 0.93), (76e3, 0.95), (190e3, 0.97), (400e3, 0.98), (1.4e6, 0.99),
        (2.5e6, 0.993), (4.1e6, 0.995), (8.6e6, 0.997), (15e6, 0.998), (31e6, 0.999),
        (55e6, 0.9995), (98e6, 0.9998), (144e6, 0.9999), (200e6, 0.99995), (310e6, 0.99998),
        (410e6, 0.99999), (490e6, 0.999996), (770e6, 0.999999), (1.8e9, 1),
    ),
    # Both papers give the two ranges and their shares, and not the shape within a range.
    "pflbs": through((1e3, 0), (100e3, 0.8), (100e6, 1)),
    "sdte": through((10e3 / 8, 0), (1e6 / 8, 0.8), (500e6 / 8, 0.8), (1e9 / 8, 1)),
}
# fmt: on
