"""The values of P4's fields, as people read them."""

import re
from ipaddress import IPv4Address


def format_field(name: str, value: int) -> str:
    """P4's fields have no types but their widths, so this goes by the name and the size."""
    is_address = re.search(r"(src|dst|ip|mac|addr|address)$", name.lower())
    if is_address and 2**32 <= value < 2**48:
        return value.to_bytes(6).hex(":")
    if is_address and 2**24 <= value < 2**32:
        return str(IPv4Address(value))
    return (
        hex(value)
        if value >= 2**24 or (value > 9 and name.lower().endswith("type"))
        else str(value)
    )
