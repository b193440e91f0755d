"""Files and values that could be taken for something else."""

from pathlib import Path

import pytest
from pytest import approx

import manypath
from manypath.text.units import parse_rate, parse_time

STAR = "4 1 3\n0\n" + "".join(f"0 {host} 40Gbps 0.001ms 0\n" for host in (1, 2, 3))


def test_dcqcn_s_flows_count_packets(command):
    Path("star.txt").write_text(STAR)
    Path("flows.txt").write_text("2\n2 1 3 5000 1.0 4.0\n3 1 3 5000 1.0 4.0\n")
    given = {"engine": "sim", "scheme": "ecmp", "report": False}
    (run,) = manypath.run(topo="star.txt", flows="flows.txt", **given).runs
    assert run.summary["fct_mean_s"] == approx(2 * 5e6 * 8 * 1514 / 1448 / 40e9, rel=0.01)
    assert "1,000 bytes in a packet" in run.summary["warnings"][0]


@pytest.mark.parametrize(
    ("what", "text", "line"),
    [
        ("topo", "3\t1\t2\n2\n0\t2\t100Gbps\t\t0.001\n1\t2\t100Gbps\t1us\t0.001\n", 3),
        ("flows", "2\n0\t5\t3\t100\t\t0.001\n1\t6\t3\t100\t\t0.002\n", 2),
        ("flows", "2\n0\t5\t3\t100\t1000000\t\n1\t6\t3\t100\t2000000\t\n", 2),
    ],
)
def test_an_empty_cell_is_never_skipped(command, what, text, line):
    Path("file.txt").write_text(text)
    ended = command(f"show {what} file.txt")
    assert ended.status == 2
    assert f"file.txt, line {line}" in ended.err and "empty" in ended.err


def test_units_convert_exactly():
    for number in range(1, 1000):
        assert parse_time(f"{number}us") == float(f"{number}e-6")
        assert parse_time(f"{number}ms") == float(f"{number}e-3")
        assert parse_rate(f"0.{number:03}Gbps") == number * 1e6


@pytest.mark.parametrize("scheme", ["hedera:100us", "tpm:flowlet=10us", "lessor:min_period=100us"])
def test_a_stated_limit_can_be_typed(command, scheme):
    assert command(f"run --engine sim --scheme {scheme} --duration 1ms --no-report").status == 0
