"""The time and the memory of `manypath show flows`, for large traces."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from command_costs import command_costs

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from trace_files import COMPUTE, RECEIVE, SEND, chakra, field, node

RANKS = 100


def write_goal(folder: Path, messages: int) -> Path:
    """Round a ring, each rank computes, then sends and receives, again and again."""
    with (folder / "job.goal").open("w") as file:
        file.write(f"num_ranks {RANKS}\n")
        for rank in range(RANKS):
            file.write(f"rank {rank} {{\n")
            for n in range(messages // RANKS):
                file.write(
                    f"c{n}: calc {1000 + n}\ns{n}: send 65536b to {(rank + 1) % RANKS} tag {n}\n"
                    f"r{n}: recv 65536b from {(rank - 1) % RANKS} tag {n}\n"
                    f"s{n} requires c{n}\nr{n} requires c{n}\n"
                    + f"c{n} requires r{n - 1}\nc{n} requires s{n - 1}\n"
                    * bool(n)
                )
            file.write("}\n")
    return folder / "job.goal"


def write_chakra(folder: Path, messages: int) -> Path:
    """The same job, between ranks 0 and 1, 2 and 3, and so on."""
    (trace := folder / "chakra").mkdir()
    nodes, sent = [], {"comm_size": 65536, "is_cpu_op": False}
    for n in range(0, 3 * messages // RANKS, 3):
        nodes += [
            node(n + 1, COMPUTE, [n - 1, n] * bool(n), micros=1 + n % 7, name=f"op {n % 50}"),
            node(n + 2, SEND, [n + 1], comm_dst=RANKS, comm_tag=n, **sent),
            node(n + 3, RECEIVE, [n + 1], comm_src=RANKS, comm_tag=n, **sent),
        ]
    whole = chakra(*nodes)
    for rank in range(RANKS):
        own = whole
        for key in (b"comm_dst", b"comm_src"):
            own = own.replace(key + field(9, RANKS), key + field(9, rank ^ 1))
        (trace / f"job.{rank}.et").write_bytes(own)
    return trace


def write_simai(folder: Path, messages: int) -> Path:
    """A layer's two all-reduces are 28 messages for each of 64 ranks."""
    layers = messages // (28 * 64)
    rows = (f"l{n} -1 900 ALLREDUCE 8000 900 ALLREDUCE 8000 900 NONE 0 9\n" for n in range(layers))
    header = f"HYBRID_TRANSFORMER model_parallel_NPU_group: 8 all_gpus: 64\n{layers}\n"
    (folder / "layers.txt").write_text(header + "".join(rows))
    return folder / "layers.txt"


def measure(quick: bool) -> Iterator[dict]:
    """A row for each format and size. The smallest pays for any compiling, and is left out."""
    for write in (write_goal, write_chakra, write_simai):
        for messages in (10**4, 10**6) if quick else (10**4, 10**6, 10**7):
            with tempfile.TemporaryDirectory() as name:
                trace = write(Path(name), messages)
                row = command_costs(["show", "flows", str(trace)], Path(name))
            if messages > 10**4:
                yield {"format": write.__name__.removeprefix("write_"), "messages": messages} | row
