"""The options `per` and `gap`, which every scheme that sets splits has without declaring them."""

from collections.abc import Hashable
from functools import cache
from typing import Any, Self, cast

from pydantic import Field, create_model, model_validator

from manypath.schemes.interface import Per, Scheme, Style
from manypath.text.spec import Options
from manypath.text.units import Seconds

LONGEST_GAP_S = 3600

RELIES_ON: dict[Per, tuple[str, ...]] = {
    "flow": (),
    "flowlet": ("a table of flowlets in each switch",),
    "packet": ("hosts that bear reordering",),
}


class _Drawing(Options):
    """Marks the options that were given the two fields."""

    @model_validator(mode="after")
    def _gap_needs_flowlets(self) -> Self:
        if gap_of(self) is not None and dict(self)["per"] != "flowlet":
            raise ValueError("a gap has no meaning without per=flowlet")
        return self


def options_of(scheme: type[Scheme]) -> type[Options]:
    """The scheme's own options, and then these two, so that its first may still stand bare.

    A scheme that uses either name for something else keeps its meaning, and goes without.
    """
    own = scheme.Options.model_fields
    if scheme.style is not Style.WEIGHTED_GROUP or "per" in own or "gap" in own:
        return scheme.Options
    return _extended(cast(Hashable, scheme.Options), scheme.draws_per)


@cache
def _extended(own: Any, default: Per) -> type[Options]:
    per = Per, Field(default, description="How often a switch draws from its splits.")
    about = "The pause that starts a flowlet."
    gap = Seconds | None, Field(None, ge=1e-6, le=LONGEST_GAP_S, description=about)
    added: dict[str, Any] = {"per": per, "gap": gap}
    if default == "flowlet":
        added = {"gap": gap, "per": per}
    return create_model("Options", __base__=(own, _Drawing), **added)


def per_of(scheme: type[Scheme], options: Options) -> Per:
    """What the spec says, or else the scheme's default."""
    per: Per = dict(options)["per"] if isinstance(options, _Drawing) else scheme.draws_per
    return per


def gap_of(options: Options) -> float | None:
    """The gap that the spec states, if any."""
    return dict(options)["gap"] if isinstance(options, _Drawing) else None
