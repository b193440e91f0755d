"""The k-port fat-tree of Al-Fares, Loukissas and Vahdat (SIGCOMM 2008)."""

from manypath.topology.model import Cable, Topology


def fattree(k: int, rate_bps: float, delay_s: float = 0.0) -> Topology:
    """Ports below k/2 face down and the rest face up. A core's port is the pod's number."""
    half = k // 2
    per_tier = k * half
    ends = [(f"h{h}", 0, f"e{h // half}", h % half) for h in range(per_tier * half)]
    for index in range(per_tier):
        pod, place = divmod(index, half)
        ends += [(f"e{index}", half + up, f"a{pod * half + up}", place) for up in range(half)]
    for index in range(per_tier):
        pod, place = divmod(index, half)
        ends += [(f"a{index}", half + up, f"c{place * half + up}", pod) for up in range(half)]
    tiers = (("e", per_tier), ("a", per_tier), ("c", half * half))
    return Topology(
        f"fattree:{k}",
        hosts=[f"h{h}" for h in range(per_tier * half)],
        switches=[f"{tier}{index}" for tier, count in tiers for index in range(count)],
        cables=[Cable(a, b, rate_bps, delay_s, a_port=p, b_port=q) for a, p, b, q in ends],
        pods={f"e{index}": index // half for index in range(per_tier)},
    )
