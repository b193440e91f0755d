"""Runs the benchmarks one after another. docs/performance.md explains each."""

import argparse
import importlib

SUITES = (
    "packet_peers",
    "uet_peer",
    "roce_peer",
    "trace_peer",
    "trace_loading",
    "packet_scaling",
    "packet_windows",
    "packet_fidelity",
    "live_engines",
    "live_page",
    "simgrid_bench",
    "control_splits",
    "control_lessor",
    "large_fabric",
)


def show(row: dict) -> str:
    values = (f"{value:.4g}" if isinstance(value, float) else value for value in row.values())
    return "  ".join(f"{key}={value}" for key, value in zip(row, values, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of: {', '.join(SUITES)}")
    parser.add_argument("--quick", action="store_true", help="shorter runs, for a rough look")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()}")
    for suite in arguments.suites or SUITES:
        print(f"== {suite}", flush=True)
        for row in importlib.import_module(suite).measure(arguments.quick):
            print(show(row), flush=True)


if __name__ == "__main__":
    main()
