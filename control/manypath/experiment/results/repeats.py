"""Saying once what many runs said."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

_MOST_NAMED = 4
_MOST_ALIKE = 3
# A number that stands alone. One within a word is part of a name, as in c1-e1 or gamma=32.
_FIGURE = re.compile(r"(?<!\S)\d[\d,.]*(?=[\s%]|$)")


def listed(names: Sequence[str]) -> str:
    """As in `a, b and c`."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def some(names: Sequence[str]) -> str:
    """The same, but a long list ends with a count."""
    if len(names) <= _MOST_NAMED:
        return listed(names)
    return listed([*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED + 1} more"])


def each_once(said: Iterable[tuple[str, str]], run_count: int) -> list[str]:
    """Lines for `(run, warning)` pairs. Of many that differ only in figures, the first will do."""
    kinds: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for run, warning in said:
        kinds[_FIGURE.sub("", warning)][warning].append(run)
    lines = []
    for alike in kinds.values():
        (first, its_runs), *others = alike.items()
        rest = list(dict.fromkeys(run for _, runs in others for run in runs))
        if len(alike) > _MOST_ALIKE and rest != its_runs:
            lines.append(
                f"{some(its_runs)}: {first}. Likewise {some(rest)}, with the figures in run.json"
            )
        else:
            lines += [
                warning if len(runs) == run_count else f"{some(runs)}: {warning}"
                for warning, runs in alike.items()
            ]
    return lines
