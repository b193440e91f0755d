"""What is read from GOAL, Chakra and SimAI, and what is refused."""

import gzip
import random
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import trace_files as files
from manypath.errors import InputError
from manypath.experiment.figures.steps import computing_s
from manypath.text.files import readers_warnings
from manypath.topology.load import load_topology
from manypath.workload.flowfiles import read_flow_list
from manypath.workload.generate import Workload, make_flows
from manypath.workload.jobs.flows import job_flows
from manypath.workload.traces import packed
from trace_files import ALL_REDUCE, COMPUTE, RECEIVE, SEND, collective, node, write_chakra

TOPOLOGY = load_topology("fattree:4")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, options=""):
    """The flows, and the warnings."""
    if isinstance(content, list):
        content = write_chakra(Path(f"job{len(list(Path().iterdir()))}"), content)
    if not isinstance(content, Path):
        Path("job").write_bytes(content.encode() if isinstance(content, str) else content)
        content = "job"
    with readers_warnings() as noted:
        flows = make_flows(TOPOLOGY, Workload(flows=f"{content}{options}"), 10, 1)
    flows.check_waits()
    return flows, noted


def messages(flows):
    return sorted(
        zip(flows.src.tolist(), flows.dst.tolist(), flows.size_bytes.tolist(), strict=True)
    )


def goal(*ranks):
    blocks = (
        f"rank {rank} {{\n{body.replace('; ', chr(10))}\n}}\n" for rank, body in enumerate(ranks)
    )
    return f"num_ranks {len(ranks)}\n{''.join(blocks)}"


@pytest.mark.parametrize("text", [files.PIPELINE, files.LAYERS], ids=["goal", "simai"])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r").encode("utf-16"),
        lambda text: gzip.compress(text.rstrip().encode()),
        lambda text: f"\n```text\n{text.replace(' ', chr(160) + chr(9))}```\n".encode(),
    ],
)
def test_a_trace_reads_the_same_however_it_was_saved(text, saved):
    (plain, _), (other, _) = read(text), read(saved(text))
    assert messages(other) == messages(plain)
    assert computing_s(other) == computing_s(plain)


def test_goal_is_read_across_the_pieces_of_a_large_file(monkeypatch):
    whole, _ = read(files.PIPELINE)
    monkeypatch.setattr(packed, "_PIECE_BYTES", 70)
    assert messages(read(files.PIPELINE)[0]) == messages(whole) == [(0, 1, 2e6), (1, 2, 1e6)]
    with pytest.raises(InputError, match=r"job, line 26: 'end requires on'"):
        read(files.PIPELINE.replace("end requires in", "end requires on"))


def test_ranks_are_placed_as_a_collectives_are():
    assert messages(read(files.PIPELINE, ":placement=spread")[0]) == [(0, 2, 2e6), (2, 4, 1e6)]
    named, _ = read(files.PIPELINE, ":hosts=h9+h3..h4:scale=0.5:speedup=2")
    assert (messages(named), computing_s(named)) == ([(3, 4, 5e5), (9, 3, 1e6)], 2.5)
    with pytest.raises(InputError, match="it has 3 ranks, and hosts names 2"):
        read(files.PIPELINE, ":hosts=2")
    with pytest.raises(InputError, match="it has 17 ranks, and there are 16 hosts"):
        read(goal("send 1b to 1", "recv 1b from 0", *[""] * 15))


def test_messages_with_the_same_ends_and_tag_share_a_connection():
    sends = (
        "send 5b to 1; send 6b to 1 tag 1; send 7b to 1; send 0b to 1; send 8b to 0; recv 8b from 0"
    )
    text = goal(sends, "; ".join(["recv 6b from 0 tag -1"] * 4))
    flows, noted = read(text)
    assert (flows.size_bytes.tolist(), flows.opener.tolist()) == ([5, 6, 7, 0], [0, 1, 0, 3])
    assert noted == [
        "job: sends from a rank to itself take no time: 1",
        "job, line 13: receives that are smaller than their message get all of it",
    ]
    assert read(text, ":reuse=false")[0].opener is None


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (goal("send 1b to 1 tag 2", "recv 1b from 0"), "line 3: nothing receives this send"),
        (goal("send 1b to 1; send 1b to 1", "recv 1b from -1"), "line 4: nothing receives"),
        (goal("send 1b to 1", "recv 1b from 0; recv 1b from 0"), "line 7: nothing is sent for"),
        (
            goal(*(f"r: recv 1b from {n}; s: send 1b to {n}; s requires r" for n in (1, 0))),
            "cycle, each for the next, so none can start: recv of rank 0 (line 3), send of rank 1 "
            "(line 9), recv of rank 1 (line 8), send of rank 0 (line 4)",
        ),
        (goal("a: calc 1; a irequires a"), "line 3: calc of rank 0 (line 3) waits for itself"),
        (goal("send 1b to 2", ""), "line 3: 'send 1b to 2': its rank does not exist"),
        (goal("send 1b to -1", ""), "its rank does not exist"),
        (goal("send 1b to 1", "").replace("ranks 2", "ranks 3"), "line 1: rank 2 is missing"),
        (goal("a: calc 1; a: calc 2"), "line 4: 'a: calc 2': rank 0 has this label already"),
        (goal("a: calc 1; a requires b"), "line 4: 'a requires b': rank 0 has no step of such"),
        (goal("calc 1.5"), "line 3: expected 'LABEL: send SIZEb to RANK'"),
        (goal("send 99999999999999999999b to 0"), "line 3: expected"),
        (goal("calc 999999999999999999"), "line 3: a computation takes at most"),
        (goal("calc 1", "calc 1")[:-2], "line 5: rank 1 has no closing brace"),
        (goal("calc 1") + "calc 2", "line 5: this stands outside"),
        (goal("calc 1") + "rank 0 {\n}", "line 5: rank 0 is at line 2 already"),
        (goal("calc 1"), "no rank sends to another"),
        ("num_ranks 1000000000\n", "num_ranks must be from 1 to 100,000"),
        (files.LAYERS.replace("\n3\n", "\n4\n"), "line 2: it says 4 layers, but has 3"),
        (files.LAYERS.replace("ALLGATHER", "ALLGATER"), "line 4: unknown collective 'ALLGATER'"),
        (files.LAYERS.replace(" 2000 ", " "), "line 3: expected a name, -1"),
        (files.LAYERS.replace("gpus: 8", "gpus: 6"), "line 1: 6 ranks must be a multiple"),
        (files.LAYERS.replace("TRANSFORMER_FWD_IN_BCKWD", "DLRM"), "unknown policy 'HYBRID_DLRM'"),
        (gzip.compress(files.PIPELINE.encode())[:-20], "its gzip is damaged or cut short"),
    ],
)
def test_a_faulty_file_is_refused_with_its_place(text, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        read(text)


def test_the_limit_holds_for_what_a_file_unpacks_to(monkeypatch):
    monkeypatch.setattr(packed, "MAX_TRACE_BYTES", 10**6)
    with pytest.raises(InputError, match="unpacked, it is over the limit"):
        read(gzip.compress(files.PIPELINE.encode() + b"\n" * 10**6))


def test_a_trace_is_no_flow_list():
    Path("job").write_text(files.LAYERS)
    with pytest.raises(InputError, match=r"a job's trace \(SimAI\)"):
        read_flow_list("job")


def test_simais_groups():
    flows, noted = read(files.LAYERS)
    found = Counter((dst - src) % 8 if size == 1000 else size for src, dst, size in messages(flows))
    assert found == {1: 8, 7: 8, 2: 24, 300: 8, 5: 8, 40: 16} and not noted
    partners = {size: src ^ dst for src, dst, size in messages(flows) if size != 1000}
    assert partners == {5: 1, 300: 2, 40: 4}
    # Two updates hold up the forward pass and one the backward. The last one ends the step.
    assert computing_s(flows) == approx((3 * 600 + 4 * 7) / 1e9)


def test_what_simais_header_leaves_out_is_said():
    text = files.LAYERS.replace(" ep: 2 pp: 1 all_gpus: 8", "")
    flows, noted = read(text)
    assert flows.src.max() == 15 and noted == [
        "job: it gives no all_gpus, so it runs on 16 ranks: see :ranks=N",
        "job: collectives in groups of one rank were left out: 1",
    ]
    assert messages(read(text, ":ranks=8:expert=2")[0]) == messages(read(files.LAYERS)[0])


def test_simai_recomputes_from_a_checkpoint():
    text = files.LAYERS.replace("gpus: 8", "gpus: 8 checkpoints: 1 0 checkpoint_initiates: 1 2")
    assert len(read(text)[0]) == len(read(files.LAYERS)[0]) + 16 + 8


@pytest.mark.parametrize(
    "options", ["", ":algorithm=tree", ":channels=2:slice=10kB", ":rings=rail"]
)
def test_chakras_collectives_expand_as_the_flags_do(options):
    flows, noted = read([[collective(0, ALL_REDUCE, 800_000)]] * 8, options)
    own = job_flows(TOPOLOGY, [f"allreduce:800kB:hosts=8{options}"], 1)
    assert messages(flows) == messages(own) and not noted
    assert len(np.unique(flows.opener)) == len(np.unique(own.opener))


def test_chakras_sizes():
    def sizes(kind, *each):
        flows, _ = read([[collective(1, kind, size)] for size in each], ":algorithm=tree")
        return Counter(flows.size_bytes.tolist())

    assert sizes(files.ALL_GATHER, 100, 100, 100) == {100: 6}
    assert sizes(files.ALL_TO_ALL, 30, 60, 90) == {10: 2, 20: 2, 30: 2}
    assert sizes(files.BROADCAST, 100, 100, 100) == {50: 4}
    assert sum(sizes(files.BARRIER, 0, 0).values()) == 4


def test_chakras_process_groups():
    ranks = [[collective(1, files.ALL_GATHER, 9, pg_name=f"g{rank % 2}")] for rank in range(4)]
    assert [m[:2] for m in messages(read(ranks)[0])] == [(0, 2), (1, 3), (2, 0), (3, 1)]
    ranks = [[collective(1, files.ALL_GATHER, 9, pg_name="1")] for _ in range(3)]
    described = [[files.process_groups(**{"1": [0, 2, 1]}), *nodes] for nodes in ranks]
    assert {m[:2] for m in messages(read(described)[0])} == {(0, 2), (2, 1), (1, 0)}
    folder = write_chakra(Path("listed"), ranks)
    (folder / "comm_group.json").write_text('{"1": [0, 1, 2, 3]}')
    with pytest.raises(InputError, match=r"job.0.et, node 1: rank 3 of its group '1' is missing"):
        read(folder)


def test_chakras_processors_and_order():
    nodes = [
        collective(4, ALL_REDUCE, 10, after=[3]),
        node(3, COMPUTE, control=[1], micros=30),
        node(2, COMPUTE, micros=200),
        node(1, COMPUTE, micros=100, is_cpu_op=True),
        collective(5, files.ALL_GATHER, 10),
    ]
    flows, noted = read([nodes, nodes])
    assert computing_s(flows) == approx(230e-6) and not noted
    assert flows.size_bytes.tolist() == [5, 5, 5, 5, 10, 10]


def test_what_a_real_trace_leaves_dangling_is_counted():
    nodes = [
        node(1, COMPUTE, control=[77], micros=5),
        node(2, files.COLLECTIVE, after=[1], control=[2], micros=7, is_cpu_op=True),
        collective(3, ALL_REDUCE, 40, after=[2, 88]),
    ]
    flows, noted = read(gzip.compress(files.chakra(*nodes)), ":ranks=4")
    assert (len(flows), computing_s(flows)) == (24, approx(12e-6))
    assert [note.rpartition(": ")[2] for note in noted] == ["2", "1", "1"]
    with pytest.raises(InputError, match="node 3: the other ranks of this collective are missing"):
        read(files.chakra(*nodes))


PAIR = [
    [node(1, SEND, comm_dst=1, comm_size=300, comm_tag=4, name="x" * 300)],
    [node(1, RECEIVE, comm_src=0, comm_size=300, comm_tag=4), node(2, COMPUTE, [1], micros=3)],
]


@pytest.mark.parametrize(
    ("ranks", "complaint"),
    [
        ([PAIR[0], PAIR[1][1:]], "job.0.et, node 1: nothing receives this send"),
        ([PAIR[0]], "job.0.et, node 1: the rank at its other end is missing"),
        ([PAIR[0] * 2, PAIR[1]], "job.0.et, node 1: two nodes have this id"),
        ([PAIR[0], [*PAIR[1], node(7, 4, [8]), node(8, 4, [7])]], "job.1.et, node 7: these steps"),
        ([[collective(1, 0, 8)], [node(1, COMPUTE)]], "node 1: rank 1 never joins this collective"),
        (
            [[collective(1, 0, 8)], [collective(1, 2, 8)]],
            "this all-gather meets rank 0's allreduce",
        ),
        ([[collective(1, 44, 8)]] * 2, "its comm_type is not one of 0 to 9"),
        ([[collective(1, 0, "8")]] * 2, "comm_size is not a whole number"),
        ([PAIR[0], [PAIR[1][0], b"\x52\x7f"]], "job.1.et: its node number 2 is not a node"),
        ([PAIR[0], []], "job.1.et: it has no nodes"),
        (
            [
                [collective(1, 0, 8, pg_name=a), collective(2, 0, 8, [1], pg_name=b)]
                for a, b in ("ab", "ba")
            ],
            "these steps wait in a cycle",
        ),
    ],
)
def test_a_faulty_chakra_trace_is_refused_with_its_place(ranks, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        read(ranks)


def test_a_folder_needs_each_rank_once():
    folder = write_chakra(Path("trace"), [*PAIR, [node(1, COMPUTE)]])
    (folder / "job.2.et.gz").write_bytes(gzip.compress((folder / "job.2.et").read_bytes()))
    with pytest.raises(InputError, match=r"job\.2\.et and job\.2\.et\.gz are both rank 2"):
        read(folder)
    (folder / "job.2.et").unlink()
    (folder / "._job.0.et").write_bytes(b"\0\5\26\7")
    assert messages(read(folder)[0]) == [(0, 1, 300)]
    (folder / "job.1.et").unlink()
    with pytest.raises(InputError, match="rank 1 is missing"):
        read(folder)


def mangled(rng, data):
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        put = rng.choice([b"", rng.randbytes(1), b"-1", b"9" * 12, b"0", data[other : other + 30]])
        data = data[:at] + put + data[at + rng.choice([0, 1, 1, 8, 10**6]) :]
    return data


@pytest.mark.parametrize("kind", ["goal", "simai", "chakra"])
def test_a_mangled_file_is_read_or_refused(kind, rounds=300):
    rng, outcomes = random.Random(1), Counter()
    nodes = [files.process_groups(a=[0, 1]), collective(9, 0, 800, [1], pg_name="a")]
    folder = write_chakra(Path("trace"), [own + nodes for own in PAIR])
    path = folder / "job.1.et" if kind == "chakra" else Path("trace.txt")
    text = {"goal": files.PIPELINE, "simai": files.LAYERS}.get(kind)
    whole = text.encode() if text else path.read_bytes()
    for _ in range(rounds):
        path.write_bytes(mangled(rng, whole))
        try:
            read(path if text else folder)
            outcomes["read"] += 1
        except InputError as error:
            outcomes["refused"] += 1
            assert "trace" in str(error)
    assert min(outcomes["read"], outcomes["refused"]) > rounds / 30
