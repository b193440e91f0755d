"""Put the page together from stored results."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup
from matplotlib.figure import Figure

from manypath.experiment.report import (
    charts,
    drawing,
    heatmap,
    packets,
    pauses,
    ranks,
    replay,
    slowdown,
    spreading,
    sweeps,
)
from manypath.experiment.report.leaders import Wanted, narrowed, plotted, wanted_schemes
from manypath.experiment.report.overview import overview_of
from manypath.experiment.report.style import Looks, house_style, looks_for, render
from manypath.experiment.results.compare import (
    METRICS,
    Comparison,
    all_errors,
    all_warnings,
    compare,
    estimate,
)
from manypath.experiment.results.grid import (
    describe_case,
    footnotes,
    givens,
    ranking_grid,
    trim,
)
from manypath.experiment.results.labels import shared
from manypath.experiment.results.standing import is_repeated
from manypath.experiment.results.storage import write_file
from manypath.experiment.results.stored import Results
from manypath.experiment.results.tables import text_cell
from manypath.picture.assets import Assets
from manypath.trial import ENGINE_COUNTERS

CASES_WITH_FIGURES = 3
"""Each case's figures take seconds, so a sweep draws the rest only when asked."""

_CHARTS: tuple[tuple[str, str, str, Callable[[Comparison, Looks], Figure | None]], ...] = (
    (
        "completion",
        "Completion time",
        "Flows that finished. The table above counts those that did not.",
        charts.completion,
    ),
    (
        "throughput",
        "Throughput and fairness",
        "Payload that receivers got. Fairness is among the flows' own mean rates.",
        charts.throughput,
    ),
    (
        "topology",
        "Where the traffic went",
        "Each half of a cable: the mean load out of that end, first seed.",
        drawing.topology_maps,
    ),
    (
        "link-load",
        "Link load over time",
        "Links between switches, first seed.",
        charts.link_load,
    ),
    (
        "packets",
        "Queues, losses and reordering",
        "Over the whole network, first seed.",
        packets.packet_series,
    ),
    ("series", "The schemes' own series", "First seed.", charts.own_series),
)


@dataclass(frozen=True)
class Picture:
    """A figure as the page shows it."""

    name: str
    heading: str
    caption: str
    svg: Markup
    has_csv: bool = False


@dataclass
class Section:
    """One case."""

    comparison: Comparison
    pictures: list[Picture] = field(default_factory=list)
    plotted: Sequence[str] = ()
    """The schemes in its plots, where those leave some out."""
    replay: str = ""
    """The data of the picture that moves."""
    critical_paths: list[list[str]] = field(default_factory=list)

    @property
    def conditions(self) -> str:
        """The settings on one line."""
        return describe_case(self.comparison)

    @property
    def ranking(self) -> list[list[str]]:
        """The table of figures."""
        return ranking_grid(self.comparison, wide=True)

    @property
    def footnotes(self) -> list[str]:
        """What the table's marks mean."""
        return footnotes(self.comparison, wide=True)

    @property
    def givens(self) -> list[str]:
        """The control delay, and what each scheme needed and chose."""
        return givens(self.comparison)

    @property
    def overhead(self) -> list[list[str]]:
        """What each scheme asked of the controller and the switches, as a mean for one run."""
        rows = [["Scheme", *(n.replace("_", " ").capitalize() for n in ENGINE_COUNTERS), "Its own"]]
        for standing in self.comparison.ranking:
            counters = [run.summary["counters"] for run in standing.runs]
            names = sorted(
                {name for each in counters for name in each} - packets.PACKET_COUNTERS.keys()
            )
            means = {n: estimate(each.get(n, 0) for each in counters) for n in names}
            cells = {name: f"{mean.mean:,.0f}" for name, mean in means.items() if mean}
            shared = [cells.pop(name, "0") for name in ENGINE_COUNTERS]
            own = ", ".join(f"{name.replace('_', ' ')} {cell}" for name, cell in cells.items())
            rows.append([standing.scheme, *shared, own])
        return rows

    @property
    def packets(self) -> list[list[str]]:
        """What happened to the packets, where the engine knows."""
        return packets.packet_grid(self.comparison)

    @property
    def remarks(self) -> list[tuple[str, str]]:
        """Each scheme's busiest link in the first seed."""
        rows = []
        for standing in self.comparison.ranking:
            run, topology = standing.runs[0], self.comparison.first_run.topology
            shares = drawing.link_utilisation(topology, run) * topology.is_switch_link
            if shares.any() and run.summary["max_link_utilisation"] is not None:
                src, dst = topology.stated_nodes_on([int(shares.argmax())])
                text = f"busiest link {src} to {dst}, at {shares.max():.0%}"
                rows.append((standing.scheme, text))
        return rows


def write_report(
    results: Results, all_figures: bool = False, plot: str | Sequence[str] | None = None
) -> Path:
    """Write report.html and figures/ into the results' folder, and return the page's path."""
    comparisons, wanted = compare(results), wanted_schemes(results, plot)
    sections = [Section(comparison) for comparison in comparisons]
    drawn = sections if all_figures else sections[:CASES_WITH_FIGURES]
    schemes = (run.scheme for run in results.runs)
    looks = looks_for(schemes, comparisons[0].baseline.scheme if comparisons else "")
    with house_style():
        across = _draw_sweep(results.folder, comparisons, looks, wanted)
        for section in drawn:
            _draw_case(results.folder, section, looks, wanted)
    templates = Environment(
        loader=PackageLoader(__package__, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = templates.get_template("page.html").render(
        errors=all_errors(results),
        title=results.title or _title(comparisons),
        warnings=all_warnings(results, comparisons),
        overview=overview_of(comparisons),
        across=across,
        trim=trim,
        assets=Assets.with_script(replay.SCRIPT),
        sections=sections,
        undrawn=len(sections) - len(drawn),
        colours={scheme: look["color"] for scheme, look in looks.items()},
        versions=results.runs[0].record["versions"] if results.runs else {},
    )
    write_file(results.folder / "report.html", page)
    return results.folder / "report.html"


def _draw_sweep(
    folder: Path, comparisons: Sequence[Comparison], looks: Looks, wanted: Wanted
) -> list[Picture]:
    pictures, lines = [], sweeps.lines_along(comparisons, "load")
    has_seeds = any(is_repeated(case.ranking) for case in comparisons)
    whiskers = "Whiskers are 95% intervals over seeds, cut at the frame." * has_seeds
    for number, line in enumerate(lines, start=1):
        name, cases = f"load-{number}" if lines[1:] else "load", [case for _, case in line]
        points = sweeps.load_points(line)
        if svg := _save(folder, name, sweeps.against_load(points, line, looks, wanted), points):
            label = shared(case.case for case in cases)
            heading = ": ".join(filter(None, ["Completion time against load", label]))
            caption = f"{shared(map(describe_case, cases))}. {whiskers}"
            pictures.append(Picture(name, heading, caption, svg, has_csv=True))
    said = len(pictures) == len(lines) > 0 and all(
        line[0][1].metric in ("fct_mean_s", "fct_p99_s") for line in lines
    )
    if (svg := _save(folder, "sweep", sweeps.trends(comparisons, looks, wanted))) and not said:
        pictures.insert(0, Picture("sweep", "", whiskers, svg))
    if len(comparisons) >= heatmap.FEWEST_CASES and not pictures:
        cells = heatmap.cells_of(comparisons)
        if svg := _save(folder, "cases", heatmap.heat_map(cells), cells):
            pictures.append(Picture("cases", "", heatmap.CAPTION, svg, has_csv=True))
        gaps = heatmap.gaps_of(comparisons)
        if svg := _save(folder, "gaps", heatmap.gap_map(gaps), gaps):
            pictures.append(Picture("gaps", "", heatmap.GAP_CAPTION, svg, has_csv=True))
    return pictures


def _draw_case(folder: Path, section: Section, looks: Looks, wanted: Wanted) -> None:
    whole, few = section.comparison, narrowed(section.comparison, wanted)
    case_folder = whole.first_run.summary["directory"].rpartition("/")[0]
    if len(few.ranking) < len(whole.ranking):
        section.plotted = plotted([whole], wanted)

    def add(
        stem: str,
        heading: str,
        caption: str,
        figure: Figure | None,
        rows: Sequence[NamedTuple] = (),
    ) -> None:
        name = f"{case_folder}-{stem}" if case_folder else stem
        if svg := _save(folder, name, figure, rows):
            section.pictures.append(Picture(name, heading, caption, svg, has_csv=bool(rows)))

    has_seeds = is_repeated(whole.ranking)
    add("ranking", "", "Whiskers are 95% intervals." * has_seeds, charts.ranking(whole, looks))
    if classes := slowdown.size_classes(whole):
        caption, figure = slowdown.caption(classes, whole), slowdown.by_size(classes, few, looks)
        add("slowdown", "Slowdown by flow size", caption, figure, classes)
    section.replay = replay.data_of(few)
    timelines, topology = ranks.timelines(few), whole.first_run.topology
    section.critical_paths = ranks.path_grid(timelines, topology)
    add("ranks", ranks.HEADING, ranks.CAPTION, ranks.over_time(timelines, topology))
    for stem, heading, caption, chart in _CHARTS:
        add(stem, heading, caption, chart(few, looks))
    if rows := pauses.paused_links(few):
        add("pauses", pauses.HEADING, pauses.CAPTION, pauses.over_time(rows, few, looks), rows)
    if spread := spreading.spread_of(few):
        figure = spreading.over_paths(spread, looks)
        add("paths", spreading.HEADING, spread.caption, figure, spread.samples)


def _save(
    folder: Path, name: str, figure: Figure | None, rows: Sequence[NamedTuple] = ()
) -> Markup | None:
    """Store a figure, with its numbers if there are `rows`, and give it as the page holds it."""
    if figure is None:
        return None
    if rows:
        write_file(folder / "figures" / f"{name}.csv", _csv(rows))
    svg, pdf = render(figure)
    write_file(folder / "figures" / f"{name}.svg", svg)
    write_file(folder / "figures" / f"{name}.pdf", pdf)
    # matplotlib has escaped every name. HTML needs neither the XML prologue nor the namespaces.
    inline = svg[svg.index(b"<svg") :].decode()
    return Markup(re.sub(r' xmlns(:\w+)?="[^"]*"', "", inline, count=2))


def _csv(rows: Sequence[NamedTuple]) -> str:
    def cell(value: str | float | None) -> str:
        if isinstance(value, str):
            return text_cell(value)
        return "" if value is None else f"{value:.13g}"

    return "".join(",".join(map(cell, row)) + "\n" for row in (rows[0]._fields, *rows))


def _title(comparisons: Sequence[Comparison]) -> str:
    if len(comparisons) != 1:
        return f"Schemes compared in {len(comparisons)} cases" if comparisons else "No complete run"
    only = comparisons[0]
    topo = only.first_run.record["settings"]["topo"]
    return f"{METRICS[only.metric].title.capitalize()} on {topo}"
