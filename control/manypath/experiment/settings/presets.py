"""Kinds of datacenter: settings that belong together, under an experiment file and the flags."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from manypath.errors import InputError
from manypath.experiment.settings.documents import read_toml
from manypath.resources import resource_dir
from manypath.text.spec import parse_spec, unknown
from manypath.text.units import parse_rate

_OF_NETWORK = ("engine", "link_rate", "link_delay", "control_delay")
_KEYS = (
    *_OF_NETWORK,
    *("transport", "buffer", "congestion_control", "min_rto", "ecn_threshold", "mtu", "host_queue"),
)


@dataclass(frozen=True)
class Preset:
    """One file of experiments/presets, or a user's like it."""

    name: str
    about: str
    source: str
    """Where its numbers come from."""
    settings: dict[str, Any]

    @property
    def network(self) -> dict[str, Any]:
        """What holds under another transport too. The rest would be no fair setting for that."""
        return {key: value for key, value in self.settings.items() if key in _OF_NETWORK}

    def under(self, transport: str | None) -> dict[str, str]:
        """Where a user's spec of its own transport replaces its own: with the options of both."""
        if not transport or transport == self.settings.get("transport", transport):
            return {}
        own, given = parse_spec(self.settings["transport"]), parse_spec(transport)
        if own.name != given.name:
            return {}
        options = (f"{key}={value}" for key, value in (own.values | given.values).items())
        return {"transport": ":".join([given.name, *filter(None, [given.bare]), *options])}


def shipped_presets() -> list[Preset]:
    """The ready-made ones, slowest first."""
    found = map(_read, sorted((resource_dir("experiments") / "presets").glob("*.toml")))
    return sorted(found, key=_rate_bps)


def load_preset(name: str, folder: Path = Path()) -> Preset:
    """By its name, or by the path of a file."""
    if name.lower().endswith(".toml"):
        return _read(folder / name)
    known = {preset.name: preset for preset in shipped_presets()}
    if name not in known:
        raise InputError(unknown("preset", name, known))
    return known[name]


def preset_for(rate_bps: float, transport: str = "tcp") -> str:
    """The name of the transport's preset whose links are nearest to this rate."""
    own = [p for p in shipped_presets() if p.settings.get("transport", "tcp") == transport]
    return min(own, key=lambda each: abs(math.log(_rate_bps(each) / rate_bps))).name


def _read(path: Path) -> Preset:
    settings = read_toml(path)
    about, source = (" ".join(str(settings.pop(key, "")).split()) for key in ("about", "source"))
    for key in settings:
        if key not in _KEYS:
            raise InputError(f"{path}: {unknown('setting of a preset', key, _KEYS)}")
    return Preset(path.stem, about, source, settings)


def _rate_bps(preset: Preset) -> float:
    return parse_rate(preset.settings["link_rate"])
