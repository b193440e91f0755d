"""What `--fail` and `--degrade` say."""

import math
from dataclasses import replace

from manypath.degradation import Degradation
from manypath.errors import InputError
from manypath.text.spec import Options, parse_spec, unknown
from manypath.text.units import Share, format_rate, parse_rate, parse_share, parse_time
from manypath.topology.model import Topology
from manypath.trial import Failure

_LEAST_RATE_BPS = 1000


class _Harm(Options):
    rate: str | None = None
    """A rate, or a percentage of the link's own."""
    loss: Share | None = None
    known: bool = False


def parse_failure(text: str, topology: Topology) -> Failure:
    """Read `NODE-NODE@START[..END]` or `SWITCH@START[..END]`."""
    try:
        what, at, when = (part.strip() for part in text.rpartition("@"))
        if not at or not what:
            raise InputError("write NODE-NODE@START[..END] or SWITCH@START[..END]")
        span_s, switch = _span_s(when), what if what in topology.stated.switches else None
        return Failure(_cables(what, topology), *span_s, switch)
    except (InputError, ValueError) as error:
        raise InputError(f"--fail {text}: {error}") from None


def parse_degradation(text: str, topology: Topology) -> Degradation:
    """Read what `parse_failure` does, followed by `:rate=RATE`, `:loss=SHARE` or both."""
    where = f"--degrade {text}"
    what, at, rest = (part.strip() for part in text.rpartition("@"))
    if not (at and what and ":" in rest.strip(":")):
        raise InputError(f"{where}: write NODE-NODE@START[..END]:rate=RATE, :loss=SHARE or both")
    try:
        spec = parse_spec(rest)
        cables, span_s = _cables(what, topology), _span_s(spec.name)
    except (InputError, ValueError) as error:
        raise InputError(f"{where}: {str(error).removeprefix(f'{rest}: ')}") from None
    harm = replace(spec, text=where).options(_Harm)
    rates_bps = {topology.links[cable + side].rate_bps for cable in cables for side in (0, 1)}
    try:
        rate_bps = None if harm.rate is None else _lower_rate(harm.rate, rates_bps)
    except ValueError as error:
        raise InputError(f"{where}: rate: {error}") from None
    if harm.known and rate_bps is None:
        raise InputError(f"{where}: known: only a rate can be known, so give :rate=RATE as well")
    return Degradation(cables, *span_s, rate_bps, harm.loss or 0.0, harm.known)


def _lower_rate(text: str, own_bps: set[float]) -> float:
    if text.endswith("%") and len(own_bps) > 1:
        raise ValueError("these links have several rates, so give a rate and not a percentage")
    rate_bps = parse_share(text) * max(own_bps) if text.endswith("%") else parse_rate(text)
    if rate_bps < _LEAST_RATE_BPS:
        raise ValueError(
            f"{format_rate(rate_bps)} is under {format_rate(_LEAST_RATE_BPS)}: give a unit, as in "
            "100Mbps or 10%. For a link that carries nothing, use loss=1"
        )
    if rate_bps > max(own_bps):
        raise ValueError(f"a link can only be slowed, and this one has {format_rate(max(own_bps))}")
    return rate_bps


def _span_s(text: str) -> tuple[float, float]:
    start, dots, end = text.partition("..")
    start_s, end_s = parse_time(start), parse_time(end) if dots else math.inf
    if end_s <= start_s:
        raise ValueError("the end must come after the start")
    return start_s, end_s


def _cables(name: str, topology: Topology) -> tuple[int, ...]:
    """A switch, or a host with several links, stands for all its cables."""
    stated = topology.stated
    if name in stated.switches or name in stated.nic_of:
        links = topology.links_from[stated.nic_of.get(name, name)]
        return tuple(link.id & ~1 for link in links if link.dst != name)
    if "-" not in name:
        raise InputError(unknown("switch", name, stated.switches))
    return topology.cables_named(name)
