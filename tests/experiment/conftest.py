import signal
from typing import NamedTuple

import pytest

from manypath.cli.main import main


class Ended(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run `manypath WORDS` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGTERM)

    def run(line, *more):
        with pytest.raises(SystemExit) as stop:
            main([*line.split(), *more])
        return Ended(stop.value.code, *capsys.readouterr())

    yield run
    signal.signal(signal.SIGTERM, handler)
