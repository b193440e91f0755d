"""What holds for any run."""

import os
import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from packet_cases import rough_run, star, trial_of

from manypath.errors import InputError
from manypath.packetsim.engine import run
from manypath.schemes.registry import BUILT_IN, load_scheme
from manypath.workload.model import FlowSet

OVER_TCP = [name for name in BUILT_IN if not load_scheme(name).why_not_over("tcp")]
SCHEMES = [*OVER_TCP, "pflbs:shim=host", "mptcp:coupled=true", "tpm:database=global"]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_every_byte_arrives_and_every_frame_is_accounted_for(scheme):
    for seed in range(30 if scheme in ("ecmp", "mptcp") else 2):
        topo = "leafspine:leaves=8:spines=4:hosts=2" if scheme == "conga" else "fattree:4"
        flows, outcome, missing = rough_run(scheme, seed, topo)
        assert outcome.error is None
        assert missing == [0] * len(missing)
        assert outcome.delivered_bytes.tolist() == flows.size_bytes.tolist(), seed
        assert (outcome.finish_s > flows.start_s).all()
        counters = outcome.counters
        assert counters["link_drops"] > 0 and counters["retransmissions"] > 0
        if not scheme.startswith("mptcp"):
            segments = -(-flows.size_bytes // 1448)
            # Some of the duplicates are bare FINs.
            fresh = counters["data_packets"] - counters["duplicates"]
            assert fresh <= segments.sum() <= counters["data_packets"]


@pytest.mark.parametrize("scheme", ["ecmp", "mptcp", "mptcp:own_windows=true"])
def test_no_loss_leaves_a_small_window_shut(scheme):
    for seed in range(4):
        flows, outcome, _ = rough_run(scheme, seed, receive_window_bytes=2896 + 2000 * seed)
        assert outcome.delivered_bytes.tolist() == flows.size_bytes.tolist(), seed
        assert outcome.counters["retransmissions"] > 0


@pytest.mark.parametrize("scheme", ["mptcp", "lessor", "pflbs", "tpm", "hula", "drill"])
def test_a_seed_gives_the_same_bytes(scheme):
    first, again, other = (rough_run(scheme, seed)[1] for seed in (4, 4, 5))
    for field in fields(first):
        np.testing.assert_equal(getattr(first, field.name), getattr(again, field.name))
    assert first.counters != other.counters


def test_flows_at_line_rate_into_one_queue_do_not_lock_each_other_out():
    flows = FlowSet.of([0, 1e-6, 0.01], [1, 2, 3], 0)
    shares = [
        run(trial_of(star(4), flows, duration_s=0.5, buffer_packets=30, seed=seed)).delivered_bytes
        for seed in range(3)
    ]
    assert all(share.min() > 0.6 * share.max() for share in shares)
    assert len({tuple(share) for share in shares}) == 3


SANITIZED_RUNS = """
from packet_cases import rough_run
from manypath.packetsim import world

world.LEAST_SHARED_EVENTS = 0
job = "all-to-all:200kB:hosts=5:parallel=2:repeat=3"
for scheme in ("ecmp", "mptcp:coupled=true", "random", "pflbs:shim=host", "tpm", "hula"):
    for seed in range(6):
        more = {"threads": 1 + seed % 3, "host_queue": ("fifo", "fair")[seed // 3]}
        print(rough_run(scheme, seed, **more)[1].error)
    print(rough_run(scheme, 1, job=job, threads=3)[1].error)
    print(rough_run(scheme, 2, "rail:forward=true", job, threads=2)[1].error)
print(rough_run("ecmp", 0, "fattree:12", threads=2)[1].error)  # large enough to fetch ahead
for transport in ("uet", "uet:trim=false"):
    schemes = ("reps", "bitmap", "pflbs:shim=host", "tpm", "adaptive", "braid")
    for seed, scheme in enumerate(schemes):
        print(rough_run(scheme, seed, transport=transport, threads=1 + seed % 3)[1].error)
    print(rough_run("reps", 2, "rail:forward=true", job, transport, threads=2)[1].error)
    print(rough_run("reps", 0, "fattree:12", None, transport, threads=2)[1].error)
for transport in ("roce:qps=3", "roce:selective:pfc=false", "roce:any-order:cc=none"):
    for seed, scheme in enumerate(("ecmp", "spray", "pflbs", "lessor", "braid")):
        print(rough_run(scheme, seed, transport=transport, threads=1 + seed % 3)[1].error)
    print(rough_run("spray", 2, "dualtor", job, transport, threads=2)[1].error)
    print(rough_run("ecmp", 0, "fattree:12", None, transport, threads=2)[1].error)
print(rough_run("plb", 2, threads=2)[1].error)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("checks", "library"), [("address,undefined", "asan"), ("thread", "tsan")])
def test_the_c_runs_clean_under_the_sanitizers(checks, library):
    path = subprocess.check_output(["cc", f"-print-file-name=lib{library}.so"], text=True).strip()
    if not Path(path).is_absolute():
        pytest.skip(f"the compiler has no {checks} sanitizer")
    environment = os.environ | {
        "LD_PRELOAD": path,
        "ASAN_OPTIONS": "detect_leaks=0",
        "CC": "env -u LD_PRELOAD cc",
        "OPENBLAS_NUM_THREADS": "1",
        "MANYPATH_CFLAGS": f"-O1 -g -fsanitize={checks} -fno-sanitize-recover=all",
    }
    # The thread sanitizer needs its memory at fixed addresses.
    command = ["setarch", "-R", sys.executable, "-B", "-c", SANITIZED_RUNS]
    done = subprocess.run(
        command, cwd=Path(__file__).parent, env=environment, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr, done.stdout) == (0, "", "None\n" * 87)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"congestion_control": "bbr"}, "no congestion control 'bbr'. Choose from: reno, cubic"),
        ({"duration_s": 1e8}, "a run of at most 4,000,000 s"),
        ({"buffer_packets": 10**7}, "a buffer of 1 to 1,000,000 packets"),
        ({"min_rto_s": 0.0}, "a shortest timeout from"),
        ({"flows": FlowSet.of(0, 0, 5, 1)}, "flow 0 names a host that does not exist"),
        ({"topology": star(511)}, "port numbers up to 509"),
        ({"threads": 0}, "1 to 256 threads"),
        ({"transport": "sctp"}, "sctp"),
    ],
)
def test_what_the_engine_cannot_take_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        run(replace(trial_of(star(2), FlowSet.of(0, 0, 1, 1)), **change))
