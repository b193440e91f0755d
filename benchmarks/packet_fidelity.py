"""`packet` against `embedded`, whose TCP is Linux's own, on the same flows.

Each figure is `packet`'s over `embedded`'s, less one. Completion times are means over the flows
that finished on both. A seed whose live run was CPU-bound measures the machine, and is left out.
"""

import tempfile
from collections.abc import Iterator
from itertools import compress
from pathlib import Path

import numpy as np

import manypath
from manypath.fabric import support

COMMON = {
    "scheme": ["ecmp", "lessor", "tpm"],
    "link_rate": "10Mbps",
    "pattern": "random",
    "sizes": "websearch:scale=0.1",
    "duration": 10,
    "drain": 20,
    "optimum": False,
    "report": False,
}
CASES = [
    {"topo": "fattree:4", "load": 0.6, "buffer": 150},
    {"topo": "leafspine:leaves=4:spines=2:hosts=4", "load": 0.3, "buffer": 40},
]
SMALL_BYTES, LARGE_BYTES = 20_000, 100_000


def differences(real: list[manypath.Run], modelled: list[manypath.Run]) -> dict:
    sound = [not any("CPU" in each for each in run.summary["warnings"]) for run in real]
    if not any(sound):
        return {"note": "every live run was CPU-bound"}
    real, modelled = (list(compress(runs, sound)) for runs in (real, modelled))
    sizes = np.concatenate([run.flows().size_bytes for run in real])
    real_s, model_s = (np.concatenate([r.flows().fct_s for r in runs]) for runs in (real, modelled))
    both = ~np.isnan(real_s + model_s)
    row = {"seeds": len(real), "flows": int(both.sum())}
    for name, chosen in (("small", sizes < SMALL_BYTES), ("large", sizes >= LARGE_BYTES)):
        row[f"{name}_ms"] = 1e3 * float(real_s[chosen & both].mean())
        row[name] = float(model_s[chosen & both].mean() / real_s[chosen & both].mean() - 1)
    real_bps, model_bps = (
        sum(r.summary["throughput_bps"] for r in runs) for runs in (real, modelled)
    )
    return row | {"throughput": model_bps / real_bps - 1}


def measure(quick: bool) -> Iterator[dict]:
    if lacking := support.missing("embedded"):
        yield {"note": f"embedded needs {'; '.join(lacking)}"}
        return
    for case in CASES:
        with tempfile.TemporaryDirectory() as folder:
            settings = COMMON | case | {"repeat": 1 if quick else 3}
            results = [
                manypath.run(engine=engine, out=Path(folder, engine), **settings)
                for engine in ("embedded", "packet")
            ]
            for scheme in COMMON["scheme"]:
                runs = ([run for run in each.runs if run.scheme == scheme] for each in results)
                yield case | {"scheme": scheme} | differences(*runs)
