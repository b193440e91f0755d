"""How large a workload may be."""

from manypath.errors import InputError

MAX_FLOWS = 100_000_000
MAX_MATRIX_RACKS = 10_000


def check_flow_count(
    count: float, remedy: str = "shorten the run, lower the load or use larger flows"
) -> None:
    """Refuse a workload past the limit, before its flows are made."""
    if not count <= MAX_FLOWS:
        raise InputError(
            f"this workload needs about {count:.3g} flows, and the limit is {MAX_FLOWS:,}: {remedy}"
        )
