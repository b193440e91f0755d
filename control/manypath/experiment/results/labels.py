"""The labels of a sweep's cases, such as `web search, load 0.6`, taken apart."""

from collections.abc import Iterable


def parts(label: str) -> list[str]:
    """Each setting that the label names."""
    return label.split(", ")


def shared(labels: Iterable[str]) -> str:
    """What all of these labels say."""
    first, *others = map(parts, labels)
    return ", ".join(part for part in first if all(part in other for other in others))


def without(label: str, common: str) -> str:
    """What the label says beyond `common`."""
    return ", ".join(part for part in parts(label) if part not in parts(common))
