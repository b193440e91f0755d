"""A line of marked points for each scheme."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from manypath.experiment.report.colours import marker_of
from manypath.experiment.report.style import Looks


class Dot(NamedTuple):
    """One point of a scheme's line."""

    scheme: str
    x: float
    y: float
    margin: float
    flatters: bool
    """Whether the scheme was overloaded, or the figure leaves out flows that did not finish."""


def draw_curves(axes: Axes, dots: Sequence[Dot], looks: Looks) -> bool:
    """Draw the points that flatter hollow, and say whether there were any."""
    for scheme in dict.fromkeys(dot.scheme for dot in dots):
        own, look = sorted(dot for dot in dots if dot.scheme == scheme), looks[scheme]
        axes.plot([dot.x for dot in own], [dot.y for dot in own], label=scheme, **look)
        marks: dict[str, Any] = look | {
            "linestyle": "",
            "marker": marker_of(scheme),
            "markersize": 5,
        }
        for flatters, fill in ((False, look["color"]), (True, "white")):
            if some := [dot for dot in own if dot.flatters == flatters]:
                axes.plot([dot.x for dot in some], [dot.y for dot in some], mfc=fill, **marks)
    return any(dot.flatters for dot in dots)


def draw_whiskers(axes: Axes, dots: Sequence[Dot], looks: Looks) -> None:
    """Add the intervals within the present limits: those of few seeds would flatten the lines."""
    axes.set_ylim(*axes.get_ylim())
    floor = axes.get_ylim()[0] / 2  # below the frame, and above zero for a log scale
    for dot in dots:
        if dot.margin:
            ends = max(dot.y - dot.margin, floor), dot.y + dot.margin
            colour = looks[dot.scheme]["color"]
            axes.plot((dot.x, dot.x), ends, "_-", color=colour, lw=0.7, alpha=0.4, zorder=1.9)
