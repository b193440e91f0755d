"""How every figure looks, and how it is saved."""

import io
import itertools
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from manypath.experiment.report.colours import BUILT_IN_MARKS, colour_of, marker_of

Looks = Mapping[str, dict[str, Any]]
"""Each scheme's colour and line style, the same in every figure."""

INK, FAINT, ALARM = "#1f2933", "#9aa5b1", "#c81e3a"
WIDTH_IN = 10.0

_DASHES = ((0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)))
_HOLLOW = "hollow: overloaded, or flows unfinished"
_RC: dict[Any, Any] = {
    "font.size": 9,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "text.parse_math": False,  # a name with dollar signs is still a name
    "text.usetex": False,
    "text.hinting": "no_hinting",  # the layout must measure text as SVG and PDF draw it
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": FAINT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "grid.color": "#e9edf1",
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 1.6,
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "manypath",
    "pdf.fonttype": 42,  # publishers refuse Type 3
}


@contextmanager
def house_style() -> Iterator[None]:
    """Apply the style, and leave a notebook's own as it was."""
    with matplotlib.rc_context(_RC), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        yield


def looks_for(schemes: Iterable[str], baseline: str = "") -> Looks:
    """Colours that were drawn from specs can lie close, so their lines take dashes in turn."""
    dashes = itertools.cycle(_DASHES)
    return {
        spec: {
            "color": colour_of(spec),
            "linestyle": "-" if spec in BUILT_IN_MARKS else next(dashes),
            "zorder": 2.1 if spec == baseline else 2,
        }
        for spec in dict.fromkeys([baseline, *schemes])
        if spec
    }


def panels(count: int, height_in: float, columns: int = 3) -> tuple[Figure, list[Axes]]:
    """A figure of `count` panels, in rows of `height_in` each."""
    columns = min(count, columns)
    rows = -(-count // columns)
    figure = Figure(figsize=(WIDTH_IN, rows * height_in + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def short_title(scheme: str) -> str:
    """For a panel. A user's scheme may be a long path."""
    return scheme if len(scheme) < 34 else f"...{scheme[-30:]}"


def add_legend(
    figure: Figure,
    schemes: Iterable[str],
    looks: Looks,
    baseline: str = "",
    markers: bool = False,
    hollow: bool = False,
) -> None:
    """Name the schemes under the panels, and make room for them."""
    keys = {
        f"{name} (baseline)" if name == baseline else name: Line2D(
            [], [], linewidth=2, marker=marker_of(name) if markers else "", **looks[name]
        )
        for name in schemes
    }
    columns = max(1, min(len(keys), 150 // (max(map(len, keys), default=0) + 8)))
    figure.legend(keys.values(), keys, loc="outside lower center", ncols=columns, handlelength=2.8)
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(keys) // columns))
    if hollow:
        ring = Line2D([], [], marker="o", linestyle="", color=INK, markerfacecolor="white")
        figure.legend([ring], [_HOLLOW], loc="outside upper right", fontsize=8, handletextpad=0)
        figure.set_figheight(figure.get_figheight() + 0.2)


def label_ticks(
    axis: Axis, write: Callable[[float], str], most: int = 4, whole: bool = False
) -> None:
    """Write a few ticks with their units. Those of a count are `whole` numbers."""
    even = MaxNLocator(most, steps=[1, 2, 2.5, 5, 10], integer=whole, min_n_ticks=2 - whole)
    if axis.get_scale() == "log":
        low, high = axis.get_view_interval()
        steps = (1.0,) if high > (300 if isinstance(axis, YAxis) else 30) * low else (1.0, 2.0, 5.0)
        wide = high > 6 * low
        axis.set_major_locator(LogLocator(subs=steps, numticks=7) if wide else even)
        axis.set_minor_formatter(NullFormatter())
        axis.minorticks_off()
    else:
        axis.set_major_locator(even)
    axis.set_major_formatter(FuncFormatter(lambda value, _: write(value)))


def render(figure: Figure) -> tuple[bytes, bytes]:
    """The figure as SVG and as PDF, with no date, so that the same results give the same bytes."""
    svg, pdf = io.BytesIO(), io.BytesIO()
    unstamped = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    if layout := figure.get_layout_engine():
        layout.execute(figure)  # once, where saving would do it for each format
        figure.set_layout_engine(None)
    figure.savefig(svg, format="svg", dpi=150, metadata=unstamped)
    figure.savefig(pdf, format="pdf", dpi=150, metadata={"CreationDate": None})
    return svg.getvalue(), pdf.getvalue()
