"""The picture's script and style, for a page that loads nothing."""

import base64
import hashlib
from pathlib import Path
from typing import NamedTuple, Self

from markupsafe import Markup

_HERE = Path(__file__).parent


class Assets(NamedTuple):
    """Each goes into the page as it is."""

    script: Markup
    style: Markup
    script_source: Markup
    """What lets that script, and no other, past a Content-Security-Policy."""

    @classmethod
    def with_script(cls, own: Path) -> Self:
        """`own` is the page's script, which may use all of `picture.js`."""
        script = "\n".join(path.read_text(encoding="utf-8") for path in (_HERE / "picture.js", own))
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        style = (_HERE / "picture.css").read_text(encoding="utf-8")
        return cls(Markup(script), Markup(style), Markup(f"'sha256-{digest}'"))
