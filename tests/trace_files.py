"""Small traces of jobs, written by hand and without the protobuf library."""

import json

PIPELINE = """num_ranks 3
// Rank 0 computes for 1 s, then sends 2 MB while it computes again.
rank 0 {
first: calc 1000000000
out: send 2000000b to 1 tag 7
again: calc 500000000
last: calc 250000000
out requires first
again irequires out
last requires out
}
rank 1 {
busy: calc 3500000000
in: recv 2000000b from 0 tag 7
work: calc 1000000000 cpu 1
on: send 1000000b to 2 tag 1 cpu 1nic 0
work requires in
on requires work
}
/* Rank 2 takes
   whatever comes. */
rank 2 {
in: recv 1000000b from -1 tag -1
calc 100000000
end: calc 500000000
end requires in
}
"""

LAYERS = """HYBRID_TRANSFORMER_FWD_IN_BCKWD model_parallel_NPU_group: 2 ep: 2 pp: 1 all_gpus: 8
3
embed -1 100 ALLREDUCE 2000 200 NONE 0 300 REDUCESCATTER 4000 7
experts -1 100 ALLTOALL_EP 600 200 ALLGATHER 10 300 ALLREDUCE_DP_EP 80 7
head -1 100 NONE 0 200 NONE 0 300 NONE 0 7
"""

COMPUTE, SEND, RECEIVE, COLLECTIVE = 4, 5, 6, 7
ALL_REDUCE, ALL_GATHER, BROADCAST, ALL_TO_ALL, BARRIER = 0, 2, 5, 6, 9


def varint(number):
    number %= 2**64
    return bytes([number & 127 | 128]) + varint(number >> 7) if number > 127 else bytes([number])


def field(number, value):
    if isinstance(value, int):
        return varint(number << 3) + varint(value)
    data = value.encode() if isinstance(value, str) else value
    return varint(number << 3 | 2) + varint(len(data)) + data


def node(id, type, after=(), control=(), micros=0, name="", inputs="", **attributes):
    """As in proto3, a field with its default value is left out."""
    packed = (b"".join(map(varint, ids)) for ids in (control, after))
    values = id, name, type, *packed, 0, micros, inputs and field(1, inputs)
    record = b"".join(field(n, value) for n, value in enumerate(values, start=1) if value)
    for key, value in attributes.items():
        kind = 29 if isinstance(value, str) else 27 if isinstance(value, bool) else 9
        record += field(10, field(1, key) + field(kind, value))
    return record


def collective(id, kind, size, after=(), **more):
    return node(id, COLLECTIVE, after, comm_type=kind, comm_size=size, **more)


def process_groups(**ranks):
    described = [{"pg_name": name, "ranks": members} for name, members in ranks.items()]
    return node(999, 1, inputs=f"['{json.dumps(described)}']")


def chakra(*nodes):
    return b"".join(varint(len(record)) + record for record in (field(1, "0.0.4"), *nodes))


def write_chakra(folder, ranks):
    folder.mkdir()
    for rank, nodes in enumerate(ranks):
        (folder / f"job.{rank}.et").write_bytes(chakra(*nodes))
    return folder


def random_goal(rng, ranks, steps, cpus=2, size=None):
    """Each rank's steps wait only for earlier ones, in one order for all, so it can always end."""
    own = [[] for _ in range(ranks)]

    def add(rank, step):
        earlier = rng.choices(range(len(own[rank])), k=rng.choice([0, 1, 1, 2]) * bool(own[rank]))
        waits = [(each, rng.random() < 0.2) for each in earlier]
        own[rank].append({"cpu": rng.randrange(cpus), "waits": waits} | step)

    for tag in range(steps):
        src, dst = rng.sample(range(ranks), 2)
        if rng.random() < 0.5:
            add(src, {"calc": rng.randrange(1000, 50_000)})
        else:
            message = {"size": size or rng.randrange(1, 30_000), "tag": tag}
            add(src, message | {"to": dst})
            add(dst, message | {"from": rng.choice([src, src, -1])})
    return own


def goal_text(own):
    lines = [f"num_ranks {len(own)}"]
    for rank, steps in enumerate(own):
        lines.append(f"rank {rank} {{")
        for number, step in enumerate(steps):
            verb, way = ("send", "to") if "to" in step else ("recv", "from")
            what = f"calc {step.get('calc')}"
            if "calc" not in step:
                what = f"{verb} {step['size']}b {way} {step[way]} tag {step['tag']}"
            lines.append(f"s{number}: {what} cpu {step['cpu']}")
            lines += [f"s{number} {'i' * early}requires s{n}" for n, early in step["waits"]]
        lines.append("}")
    return "\n".join(lines) + "\n"
