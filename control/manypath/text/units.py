"""Rates, times and sizes as people write them.

The parsers raise ValueError, so that the caller can say where the value stood.
"""

import math
import re
from decimal import Decimal
from typing import Annotated

from pydantic import BeforeValidator

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S*)")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_BIT_RATES = ("", "bps", "b/s", "bit/s", "bits/s", "bit", "b")
_BYTE_RATES = ("Bps", "B/s")
_SECONDS = {"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
_BINARY = {"kib": 2.0**10, "mib": 2.0**20, "gib": 2.0**30}


def parse_rate(value: str | float) -> float:
    """Return bits per second for `10Mbps`, `10 Mbit/s`, `10M` or a bare number."""
    number, unit = _split(value, "a rate such as 10Mbps")
    prefix = unit[:1].lower() if unit[:1].lower() in _PREFIXES else ""
    rest = unit[len(prefix) :]
    if rest not in _BYTE_RATES and rest.lower() not in _BIT_RATES:
        raise ValueError(f"'{value}' is not a rate such as 10Mbps")
    if number == 0:
        raise ValueError(f"a rate must be above zero, not '{value}'")
    return exact_product(number, _PREFIXES[prefix]) * (8 if rest in _BYTE_RATES else 1)


def parse_time(value: str | float) -> float:
    """Return seconds for `50us`, `1.5 ms` or a bare number."""
    number, unit = _split(value, "a time such as 50us")
    unit = unit.replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u").lower()
    if unit not in _SECONDS:
        raise ValueError(f"'{value}' is not a time such as 50us")
    return exact_product(number, _SECONDS[unit])


def parse_size(value: str | float) -> int:
    """Return bytes for `100KB`, `1.5M`, `64KiB` or a bare number. `Mb` and `Mbit` are bits."""
    number, unit = _split(value, "a size such as 100KB")
    if unit.lower() in _BINARY:
        return round(number * _BINARY[unit.lower()])
    prefix = unit[:1].lower() if unit[:1].lower() in _PREFIXES else ""
    rest = unit[len(prefix) :]
    if rest == "b" and unit.islower():
        raise ValueError(
            f"'{value}' could be bits or bytes: write {prefix.upper()}B or {prefix}bit"
        )
    if rest not in ("", "B", "byte", "bytes", "b", "bit"):
        raise ValueError(f"'{value}' is not a size such as 100KB")
    return round(number * _PREFIXES[prefix] / (8 if rest in ("b", "bit") else 1))


def parse_share(value: str | float) -> float:
    """Return a share from 0 to 1 for `0.01` or `1%`."""
    number, unit = _split(value, "a share such as 0.01 or 1%")
    share = exact_product(number, 0.01) if unit else number
    if unit not in ("", "%") or share > 1:
        raise ValueError(f"'{value}' is not a share from 0 to 1, such as 0.01 or 1%")
    return share


def exact_product(number: float, worth: float) -> float:
    """Multiply as decimals, so that 100 us is the same float as 0.0001 s."""
    return number if worth == 1 else float(Decimal(str(number)) * Decimal(str(worth)))


def format_rate(rate_bps: float) -> str:
    """Write a rate with three digits, as `98.4 Mb/s`."""
    return _scaled(rate_bps, [(1e12, "Tb/s"), (1e9, "Gb/s"), (1e6, "Mb/s"), (1e3, "kb/s")], "b/s")


def format_time(seconds: float) -> str:
    """Write a time with three digits, as `1.25 ms`."""
    return _scaled(seconds, [(1.0, "s"), (1e-3, "ms"), (1e-6, "us"), (1e-9, "ns")], "s")


def format_size(size_bytes: float) -> str:
    """Write a size with three digits, as `1.71 MB`."""
    return _scaled(size_bytes, [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")], "B")


def _scaled(value: float, steps: list[tuple[float, str]], plain: str) -> str:
    rounded = float(f"{value:.3g}")
    scale, unit = next((step for step in steps if abs(rounded) >= step[0]), (1.0, plain))
    return f"{rounded / scale:g} {unit}"


def _split(value: str | float, expected: str) -> tuple[float, str]:
    match = _QUANTITY.fullmatch(str(value).strip())
    if not match or not math.isfinite(number := float(match[1])) or number > 1e30:
        raise ValueError(f"'{value}' is not {expected}")
    if number < 0:
        raise ValueError(f"'{value}' is negative")
    return number, match[2]


Rate = Annotated[float, BeforeValidator(parse_rate)]
Seconds = Annotated[float, BeforeValidator(parse_time)]
Size = Annotated[int, BeforeValidator(parse_size)]
Share = Annotated[float, BeforeValidator(parse_share)]
