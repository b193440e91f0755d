"""Each scheme's colour and marker, which follow from its spec alone."""

import colorsys
import hashlib
from pathlib import PurePath

from matplotlib.colors import to_hex

BUILT_IN_MARKS = {
    "spf": ("#b59a6d", "v"),
    "ecmp": ("#52606d", "o"),
    "random": ("#93a8bd", "X"),
    "wcmp": ("#7a4a1d", "s"),
    "letflow": ("#3fb1f0", "^"),
    "spray": ("#e69f00", "D"),
    "stp": ("#b39ce8", "<"),
    "hedera": ("#7cbb1e", "P"),
    "mptcp": ("#ee8aa8", ">"),
    "nonblocking": ("#000000", "d"),
    "optimal": ("#262c94", "*"),
    "tpm": ("#11a9b5", "p"),
    "pflbs": ("#8e44c4", "d"),
    "lessor": ("#0a6fc2", "s"),
    "sdte": ("#7d7d08", "h"),
    "mlb": ("#9c1235", "<"),
    "conga": ("#e2500f", "^"),
    "hula": ("#d9219a", "v"),
    "drill": ("#00915f", "P"),
    "adaptive": ("#c4452c", "X"),
    "oblivious": ("#c9a227", "o"),
    "bitmap": ("#1d6b4f", "s"),
    "reps": ("#5b4bd6", "D"),
    "plb": ("#a8577e", "h"),
    "braid": ("#f2003c", "*"),
}
"""Users know the schemes by these from one report to the next: add to them, and change none."""

_MARKERS = "osD^vPX<>"


def colour_of(spec: str) -> str:
    """A built-in scheme's own. With options, and for a user's scheme, one drawn from the spec."""
    if spec in BUILT_IN_MARKS:
        return BUILT_IN_MARKS[spec][0]
    hue, lightness, saturation, *_ = (byte / 256 for byte in _digest(spec))
    # Dark enough for a thin line on white, and never the grey of ecmp.
    return to_hex(colorsys.hls_to_rgb(hue, 0.3 + 0.18 * lightness, 0.55 + 0.3 * saturation))


def marker_of(spec: str) -> str:
    """What tells the schemes apart in print, and for readers who see fewer colours."""
    if spec in BUILT_IN_MARKS:
        return BUILT_IN_MARKS[spec][1]
    return _MARKERS[_digest(spec)[-1] % len(_MARKERS)]


def _digest(spec: str) -> bytes:
    """The same wherever the scheme's files lie, and in whatever order its options stand."""
    pairs = (part.rpartition("=") for part in spec.split(":"))
    name, *options = (f"{key.strip()}={PurePath(value.strip()).name}" for key, _, value in pairs)
    return hashlib.sha256(":".join([name, *sorted(options)]).encode(errors="replace")).digest()
