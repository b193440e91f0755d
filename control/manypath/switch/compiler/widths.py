"""Arithmetic on widths in bits."""

MAX_WIDTH = 16384


def words_for(width: int) -> int:
    return (width + 63) // 64


def padded(width: int) -> int:
    return (width + 7) // 8 * 8


def ones(width: int) -> int:
    return (1 << width) - 1
