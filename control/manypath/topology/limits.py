"""How large a topology may be."""

from manypath.errors import InputError

MAX_NODES = 500_000
MAX_CABLES = 1_000_000
MAX_DELAY_S = 3600.0
MAX_PORT = 65_535
MIN_RATE_BPS, MAX_RATE_BPS = 1.0, 1e18


def check_size(name: str, nodes: int, cables: int) -> None:
    """Refuse a topology past the limits, before any work is spent on it."""
    for count, limit, what in ((nodes, MAX_NODES, "nodes"), (cables, MAX_CABLES, "links")):
        if count > limit:
            raise InputError(f"{name}: {count:,} {what} are more than the limit of {limit:,}")
