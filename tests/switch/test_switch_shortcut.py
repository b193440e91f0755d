"""The shortcut against the plain path, which BMv2's recordings then hold for too."""

import json
import random

import pytest
from fuzz_switch import hostile_frames, seed_frames
from record_bmv2 import CASES, answers, recording

from manypath.switch import native
from manypath.switch.compiler import program


def sent(name):
    rng, switch = random.Random(2), CASES[name][0].offline()
    assert answers(name, switch) == recording(name)
    frames = hostile_frames(seed_frames(name), rng, 300)
    return [switch.inject(rng.randrange(4), frame) for frame in frames]


@pytest.mark.parametrize(
    "name",
    [
        *("parsing", "vlan_tree"),
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("matching", "unions", "weighted_group", "drill")
        ),
    ],
)
def test_both_paths_send_the_same(name, monkeypatch):
    assert "shortcut.h" in program.translate(CASES[name][0].json.read_bytes()).source
    quick = sent(name)
    monkeypatch.setattr(program, "_may_take_shortcut", lambda _: False)
    monkeypatch.setattr(native, "_load_program", native._load_program.__wrapped__)
    assert sent(name) == quick and len({repr(each) for each in quick}) > 50


def test_a_program_that_clones_takes_the_plain_path():
    assert not program._may_take_shortcut(json.loads(CASES["replication"][0].json.read_bytes()))
