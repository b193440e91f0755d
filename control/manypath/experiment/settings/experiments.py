"""An experiment: what a file and the flags ask for, spread out into cases."""

import itertools
import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, ValidationError, model_validator

from manypath.errors import InputError
from manypath.experiment.settings.documents import FORMAT as FORMAT
from manypath.experiment.settings.documents import read_toml as read_toml
from manypath.experiment.settings.inputs import FILE_SETTINGS, replace_files
from manypath.experiment.settings.presets import load_preset
from manypath.fabric.support import LIVE_ENGINES
from manypath.resources import resource_dir
from manypath.text.files import located, warn
from manypath.text.spec import Options, OptionsT, describe_problems, unknown
from manypath.text.units import Rate, Seconds, Share, Size
from manypath.topology.model import LARGEST_MTU, SMALLEST_MTU
from manypath.topology.queues import DEFAULT_PACKETS, Depth, Marking
from manypath.trial import TCP_HEADER_BYTES

MAX_POINTS = 100_000
MOST_SEEDS_FOR_PRECISION = 50

RankMetric = Literal[
    "throughput_bps",
    "fct_mean_s",
    "fct_p99_s",
    "slowdown_mean",
    "max_link_utilisation",
    "job_time_s",
]


AUTO = "auto"


def _stated_buffer(value: Any) -> int | str:
    if value == AUTO:
        return AUTO
    depth = Depth.parse(value)
    if not depth.amount:
        raise ValueError(f"must be above zero, not '{value}'")
    return int(depth.amount) if depth.unit == "packets" else str(value)


def _stated_marking(value: Any) -> int | str:
    marking = Marking.parse(value)
    is_plain = marking.counts_packets and marking.low == marking.high
    return int(marking.low.amount) if is_plain else str(value)


def _transport_name(values: Mapping[str, Any]) -> str:
    return str(values.get("transport") or "tcp").partition(":")[0].strip()


class Settings(Options):
    """The conditions under which schemes are compared. A list of values makes a sweep."""

    topo: str = "fattree:4"
    engine: Literal["auto", "bmv2", "embedded", "packet", "sim"] = "auto"
    traffic: str | None = None
    pattern: str | None = None
    sizes: str | None = None
    arrivals: str | None = None
    load: float | None = Field(None, gt=0)
    flows: str | None = None
    link_rate: Rate | None = None
    link_delay: Seconds | None = None
    duration: Seconds | None = Field(None, gt=0)
    drain: Seconds = 0.0
    fail: tuple[str, ...] = ()
    buffer: Annotated[int | str, PlainValidator(_stated_buffer)] = 150
    """A number of packets, the text of a `Depth`, or AUTO for the transport's own default."""
    header_bytes: int = Field(TCP_HEADER_BYTES, ge=0, le=1000)
    control_delay: Seconds = 0.0
    tolerance: float = Field(0.0, ge=0, lt=1)
    congestion_control: str = Field("reno", pattern=r"^[a-z0-9_]{1,15}$")
    pcap: bool = False
    optimum: bool = True
    warmup: Seconds | None = None
    min_rto: Seconds | None = Field(None, ge=1e-6, le=120)
    ecn_threshold: Annotated[int | str, PlainValidator(_stated_marking)] | None = None
    capture: str | None = None
    collective: tuple[str, ...] = ()
    degrade: tuple[str, ...] = ()
    mtu: int | None = Field(None, ge=SMALLEST_MTU, le=LARGEST_MTU)
    host_queue: Literal["fifo", "fair"] | None = None
    transport: str | None = None
    receive_window: Size | None = Field(None, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _leave_buffer_to_transport(cls, values: Any) -> Any:
        is_other = isinstance(values, dict) and _transport_name(values) != "tcp"
        return {"buffer": AUTO} | values if is_other else values

    @property
    def transport_name(self) -> str:
        """Without its options."""
        return _transport_name({"transport": self.transport})

    @property
    def depth(self) -> Depth:
        """The size of each queue, or TCP's default where that is left to the transport."""
        return Depth.parse(DEFAULT_PACKETS if self.buffer == AUTO else self.buffer)

    @property
    def runs_until_done(self) -> bool:
        """Whether the flows, and no duration, say when the run ends."""
        return self.duration is None and (self.flows is not None or bool(self.collective))

    @property
    def is_live(self) -> bool:
        """Whether the engine, once it is chosen, moves real packets in real time."""
        return self.engine in LIVE_ENGINES


class Overall(Options):
    """What holds for a whole experiment."""

    title: str | None = None
    seed: int = Field(1, ge=0, lt=2**63)
    repeat: int = Field(1, ge=1, le=MAX_POINTS)
    baseline: str | None = None
    rank_by: RankMetric | None = None
    skip_unsupported: bool = False
    precision: Share | None = Field(None, gt=0)
    """Seeds are added until every change from the baseline is known this well, up to `repeat`."""

    @property
    def seeds(self) -> range:
        """The seeds with which every scheme runs in every case."""
        return range(self.seed, self.seed + self.repeat)


@dataclass(frozen=True)
class Case:
    """One set of conditions, and the schemes to compare under them."""

    label: str
    settings: Settings
    schemes: Mapping[str, str]
    """Each spec as typed, and the same with its files found."""


@dataclass(frozen=True)
class Experiment:
    """All that is to be run."""

    overall: Overall
    cases: tuple[Case, ...]


_GENERATED = ("pattern", "sizes", "arrivals", "load")
_WHOLE = ("flows", "collective")
_LISTS = ("fail", "degrade", "collective")
"""The settings of which one value is itself a list."""
_CASE_KEYS = (*Settings.model_fields, "scheme", "preset")
_DEFAULT_SCHEMES = ["spf", "ecmp"]


def load_experiment(path: Path | None = None, **flags: Any) -> Experiment:
    """Read an experiment file, if there is one, and let `flags` that are not None override it."""
    flags = {key: _as_text(value) for key, value in flags.items() if value not in (None, [], ())}
    _check_keys(flags, (*_CASE_KEYS, *Overall.model_fields), "")
    if path is not None:
        path = _find(path)
    where = f"{path}: " if path else ""
    document = read_toml(path) if path else {}
    _check_keys(document, (*_CASE_KEYS, *Overall.model_fields, "case"), where)
    blocks = document.pop("case", [{}])
    if not (isinstance(blocks, list) and blocks and all(isinstance(b, dict) for b in blocks)):
        raise InputError(f"{where}case: write each case as a [[case]] table")
    stated = {key: value for key, value in (document | flags).items() if key not in _CASE_KEYS}
    if "precision" in stated:
        stated.setdefault("repeat", MOST_SEEDS_FOR_PRECISION)
    overall = _checked(Overall, stated, where, flags)
    cases: list[Case] = []
    for number, block in enumerate(blocks, start=1):
        place = f"{where}case {number}: " if block else where
        _check_keys(block, (*_CASE_KEYS, "name"), place)
        for case in _with_presets(document, block, flags, path.parent if path else Path(), place):
            if case not in cases[-1:] and (len(blocks) == 1 or case not in cases):
                cases.append(case)
    _check_size(sum(len(case.schemes) for case in cases) * overall.repeat, where)
    if len({case.label for case in cases}) < len(cases):
        raise InputError(f"{where}two cases have the same name: give each a name of its own")
    return Experiment(overall, tuple(cases))


def as_toml(experiment: Experiment) -> str:
    """Write an experiment so that `load_experiment` gives the same cases."""

    def lines(values: Mapping[str, Any]) -> list[str]:
        return [f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in values.items()]

    text = [f"format = {FORMAT}", *lines(experiment.overall.model_dump(exclude_none=True))]
    for case in experiment.cases:
        named = {"name": case.label, "scheme": list(case.schemes.values())}
        text += ["", "[[case]]", *lines(named | case.settings.model_dump(exclude_none=True))]
    return "\n".join(text) + "\n"


def expand_braces(spec: str) -> list[str]:
    """`mlb:gamma={32,64}` stands for `mlb:gamma=32` and `mlb:gamma=64`."""
    pieces = re.split(r"\{([^{}]*,[^{}]*)\}", spec)
    choices = [
        [each.strip() for each in piece.split(",")] if index % 2 else [piece]
        for index, piece in enumerate(pieces)
    ]
    _check_size(math.prod(map(len, choices)), f"{spec}: ")
    return ["".join(parts) for parts in itertools.product(*choices)]


def _with_presets(
    document: dict[str, Any], block: dict[str, Any], flags: dict[str, Any], folder: Path, where: str
) -> list[Case]:
    """The cases of a block, for each preset that it is to run on."""
    if "preset" not in (stated := document | block | flags):
        return _spread(document, block, flags, folder, where)
    names, cases = _values("preset", stated["preset"], where), []
    is_shown = len(names) > 1 or ("preset" in block and "name" not in block)
    for name in names:
        with located("--preset" if "preset" in flags else f"{where}preset"):
            preset = load_preset(str(name), Path() if "preset" in flags else folder)
        own = _checked(Settings, preset.settings, f"{name}: ", {}).transport_name
        whole = _spread(preset.settings | document, block, flags, folder, where)
        if any(case.settings.transport_name != own for case in whole):
            bare = _spread(preset.network | document, block, flags, folder, where)
            pairs = zip(whole, bare, strict=True)
            whole = [a if a.settings.transport_name == own else b for a, b in pairs]
        for case in whole:
            label = ", ".join(filter(None, [str(name) * is_shown, case.label]))
            settings = case.settings.model_copy(update=preset.under(case.settings.transport))
            cases.append(Case(label, settings, case.schemes))
    return cases


def _spread(
    document: dict[str, Any], block: dict[str, Any], flags: dict[str, Any], folder: Path, where: str
) -> list[Case]:
    """One case for each combination of the values listed."""
    stated = _override(_override(document, block), flags)
    name = stated.get("name")

    def found(key: str, value: Any) -> Any:
        if key in flags or key not in FILE_SETTINGS or not isinstance(value, str):
            return value
        return replace_files(value, str, folder)

    typed = _scheme_specs(stated.get("scheme", _DEFAULT_SCHEMES), where)
    schemes = {spec: found("scheme", spec) for spec in typed}
    axes = {k: _values(k, v, where) for k, v in stated.items() if k in Settings.model_fields}
    _check_size(math.prod(map(len, axes.values())), where)
    shown = [key for key in axes if len(axes[key]) > 1 or (name is None and key in block)]
    cases = []
    for values in itertools.product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        parts = [str(name or ""), *(_describe(key, chosen[key]) for key in shown)]
        settings = _checked(Settings, {k: found(k, v) for k, v in chosen.items()}, where, flags)
        if "duration" in flags and "warmup" not in flags:
            settings = _without_longer_warmup(settings)
        cases.append(Case(", ".join(filter(None, parts)), settings, schemes))
    return cases


def _without_longer_warmup(settings: Settings) -> Settings:
    """A short `--duration` is a quick look, which a file's warm-up should not forbid."""
    if not settings.warmup or settings.warmup < (settings.duration or math.inf):
        return settings
    warn(f"the file's warm-up of {settings.warmup:g} s does not fit in --duration, and is left out")
    return settings.model_copy(update={"warmup": None})


def _override(below: dict[str, Any], above: dict[str, Any]) -> dict[str, Any]:
    """A flow list, jobs and generated traffic each put the others aside, unless stated together."""
    dropped = ["traffic", *_GENERATED, *_WHOLE] if any(above.get(key) for key in _WHOLE) else []
    if any(key in above for key in ("traffic", *_GENERATED)):
        dropped += [*_WHOLE, *(_GENERATED if "traffic" in above else ())]
    return {key: value for key, value in below.items() if key not in dropped} | above


def _values(key: str, value: Any, where: str) -> list[Any]:
    if key in _LISTS:
        several = isinstance(value, list) and any(isinstance(each, list) for each in value)
        lists = [[v] if isinstance(v, str) else v for v in (value if several else [value])]
        return [each for specs in lists for each in _with_braces_expanded(specs, where)]
    listed = value if isinstance(value, list) else [value]
    if not listed:
        raise InputError(f"{where}{key}: the list is empty")
    if any(isinstance(each, bool) for each in listed) and key not in ("pcap", "optimum"):
        raise InputError(f"{where}{key}: takes a value, not true or false")
    return [v for each in listed for v in (expand_braces(each) if type(each) is str else [each])]


def _with_braces_expanded(specs: Any, where: str) -> list[Any]:
    if not isinstance(specs, list) or not all(isinstance(each, str) for each in specs):
        return [specs]
    choices = [expand_braces(each) for each in specs]
    _check_size(math.prod(map(len, choices)), where)
    return [list(each) for each in itertools.product(*choices)]


def _scheme_specs(value: Any, where: str) -> list[str]:
    listed = value if isinstance(value, list) else [value]
    if not listed or not all(isinstance(each, str) for each in listed):
        raise InputError(f'{where}scheme: expected a list such as ["ecmp", "tpm"]')
    parts = [part.strip() for each in listed for part in re.split(r",(?![^{}]*\})", each)]
    specs = [spec for part in parts for spec in expand_braces(part)]
    if len(set(specs)) < len(specs):
        repeated = next(spec for spec in specs if specs.count(spec) > 1)
        raise InputError(f"{where}scheme: {repeated} is listed twice")
    return specs


def _describe(key: str, value: Any) -> str:
    if key == "collective" and isinstance(value, list):
        return " and ".join(map(str, value))
    if key in _LISTS and isinstance(value, list):
        without = "intact" if key == "fail" else "healthy"
        return " ".join(map(str, [key, *value])) if value else without
    speaks_for_itself = key in (
        "topo",
        "engine",
        "traffic",
        "pattern",
        "sizes",
        "flows",
        "transport",
    )
    return str(value) if speaks_for_itself else f"{key.replace('_', ' ')} {value}"


def _checked(
    model: type[OptionsT], values: Mapping[str, Any], where: str, flags: Mapping[str, Any]
) -> OptionsT:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        key, problems = str(error.errors()[0]["loc"][0]), describe_problems(error)
        if key in flags:
            raise InputError(f"--{key.replace('_', '-')}{problems.removeprefix(key)}") from None
        raise InputError(where + problems) from None


def _check_keys(values: Mapping[str, Any], known: tuple[str, ...], where: str) -> None:
    for key in values:
        if key in Overall.model_fields and key not in known:
            raise InputError(f"{where}{key} holds for all cases: put it above the first [[case]]")
        if key not in known:
            raise InputError(where + unknown("setting", key, known))


def _check_size(points: int, where: str) -> None:
    if points > MAX_POINTS:
        raise InputError(f"{where}makes {points:,} runs or more, and the limit is {MAX_POINTS:,}")


def _as_text(value: Any) -> Any:
    if isinstance(value, list | tuple | range):
        return [_as_text(each) for each in value]
    return str(value) if isinstance(value, Path) else value


def _find(path: Path) -> Path:
    """A ready-made experiment may be named without its folder, from anywhere."""
    shipped = resource_dir("experiments")
    for candidate in (path, shipped / f"{path}.toml", shipped / path, shipped.parent / path):
        if candidate.is_file():
            return candidate
    return path
