"""The embedded switch against recordings of BMv2, and the recordings against BMv2 itself."""

import grpc
import pytest
from record_bmv2 import CASES, FORMAT, answers, bmv2_answers, recording
from switch_support import HERE, why_no_bmv2

from manypath.drivers import p4build

RECORD_AGAIN = "if the program or its case has changed, run tests/switch/record_bmv2.py"


def assert_same(actual, recorded):
    assert recorded["format"] == FORMAT
    assert actual["inputs_sha256"] == recorded["inputs_sha256"], RECORD_AGAIN
    for number, (ours, theirs) in enumerate(
        zip(actual["outputs"], recorded["outputs"], strict=True)
    ):
        assert ours == theirs, f"packet {number}; {RECORD_AGAIN}"
    for part in ("packet_ins", "digests", "state"):
        assert actual[part] == recorded[part], f"{part}; {RECORD_AGAIN}"


@pytest.mark.parametrize("name", CASES)
def test_embedded_matches_the_recording(name):
    assert_same(answers(name, CASES[name][0].offline()), recording(name))


@pytest.mark.parametrize("name", CASES)
def test_bmv2_matches_the_recording(name):
    if reason := why_no_bmv2():
        pytest.skip(reason)
    try:
        actual = bmv2_answers(name)
    except grpc.RpcError as error:
        error.add_note("A BMv2 built with NDEBUG crashes on a register index that is out of range.")
        raise
    assert_same(actual, recording(name))


@pytest.mark.parametrize("name", CASES)
def test_a_recording_has_many_different_answers(name):
    assert len(set(recording(name)["outputs"])) >= 150


def test_the_compiled_test_programs_are_fresh():
    assert p4build.stale(HERE / "programs") == []
