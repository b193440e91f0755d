"""`doctor --require` passes only where an experiment works."""

import sys
from functools import partial

from manypath.experiment import api


def test_it_runs_an_experiment(command):
    ended = command("doctor --require sim")
    assert (ended.status, "delivered 10,000 bytes" in ended.err) == (0, True)


def test_it_fails_if_no_byte_arrives(command, monkeypatch):
    monkeypatch.setattr(api, "run", partial(api.run, fail="c0@0"))
    ended = command("doctor --require sim")
    assert (ended.status, "no byte arrived" in ended.err) == (1, True)


def test_it_fails_if_a_part_of_the_package_was_not_copied(command, monkeypatch):
    monkeypatch.delitem(sys.modules, "manypath.cli.run", raising=False)
    monkeypatch.setitem(sys.modules, "manypath.experiment.results.stored", None)
    monkeypatch.setitem(sys.modules, "manypath.experiment.results.compare", None)
    monkeypatch.delitem(sys.modules, "manypath.cli.table", raising=False)
    ended = command("doctor --require sim")
    assert (ended.status, "installation is incomplete" in ended.err) == (1, True)
