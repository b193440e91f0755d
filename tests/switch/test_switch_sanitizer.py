"""The runtime and the generated code under the address and undefined-behaviour sanitizers."""

import ctypes
import os
import random
import subprocess
import sys
from pathlib import Path

import pytest
import switch_scenarios as scenarios
from fuzz_switch import hostile_frames, seed_frames
from record_bmv2 import CASES, answers, recording
from switch_support import HERE

from manypath.switch.native import NativeSwitch, runtime


@pytest.fixture
def environment(tmp_path_factory):
    ask = ["cc", "-print-file-name=libasan.so"]
    library = subprocess.run(ask, capture_output=True, text=True, check=True).stdout.strip()
    if not Path(library).is_absolute():
        pytest.skip("the C compiler has no address sanitizer")
    return os.environ | {
        "LD_PRELOAD": library,
        "ASAN_OPTIONS": "detect_leaks=0",  # Python's own would drown ours
        "CC": "env -u LD_PRELOAD cc",
        "MANYPATH_CFLAGS": "-O0 -fsanitize=address,undefined -fno-sanitize-recover=all",
        "XDG_CACHE_HOME": str(tmp_path_factory.getbasetemp() / "sanitized"),
    }


def python(environment, *arguments):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=environment, cwd=HERE, capture_output=True, text=True)


def send_hostile_frames(names):
    for name in names:
        rng, switch = random.Random(1), CASES[name][0].offline()
        assert answers(name, switch) == recording(name)
        for frame in hostile_frames(seed_frames(name), rng, 500):
            switch.inject(rng.randrange(4), frame)
    print("survived", flush=True)
    # To show that the sanitizer is watching, claim that a frame is longer than it is.
    switch = NativeSwitch()
    runtime().mp_device_process(switch.pointer, 0, ctypes.create_string_buffer(1000), 1100, 0)


@pytest.mark.parametrize(
    "names",
    [
        ["parsing", "matching", "externs", "replication"],
        pytest.param(
            ["arithmetic", "weighted_group", "vlan_tree", "port_address"], marks=pytest.mark.slow
        ),
    ],
)
def test_no_packet_makes_it_read_out_of_bounds(environment, names):
    code = f"import {__name__} as test; test.send_hostile_frames({names})"
    result = python(environment, "-c", code)
    assert result.stdout == "survived\n", result.stderr
    assert "heap-buffer-overflow" in result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [scenarios.tcp_offloaded, scenarios.shaping, scenarios.faults])
def test_links_and_offloads(environment, scenario):
    scenarios.run(scenario, environment)


@pytest.mark.slow
def test_damaged_programs(environment):
    result = python(environment, "fuzz_switch.py", "30")
    assert result.returncode == 0, result.stderr
