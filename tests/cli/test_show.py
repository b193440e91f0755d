import json

import pytest

import input_files as files
from input_files import saved
from manypath.cli.main import main


@pytest.fixture
def show(capsys, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)

    def run(*words, status=0):
        with pytest.raises(SystemExit) as stop:
            main(["show", *words])
        out, err = capsys.readouterr()
        assert (stop.value.code or 0) == status, err
        return json.loads(out) if "--json" in words else out + err

    return run


def test_topo(show, tmp_path):
    shown = show("topo", "fattree:4", "--json")
    assert (shown["hosts"], shown["switches"], shown["switch_links"]) == (16, 20, 32)
    path = saved(tmp_path, files.GML.replace("Hub", "[red]Hub"))
    assert show("topo", path, "--json")["parallel_links"] == 1
    text = show("topo", path, "--link-rate", "5M", "--links")
    assert "5 Mb/s on [red]Hub_1-[red]Hub_2" in text
    assert "Old_Town:1 - [red]Hub_1:1  3 Mb/s  50 us" in text


def test_topo_counts_what_the_file_states(show, tmp_path):
    path = saved(tmp_path, files.SIMAI)
    shown = show("topo", path, "--json")
    assert (shown["switches"], shown["switch_links"], shown["links"]) == (3, 1, 7)
    assert (shown["hosts_with_several_links"], shown["highest_loss"]) == (2, 0.25)
    assert "h0:1 - s5:0  400 Gb/s" in show("topo", path, "--links")


def test_warnings_about_a_topology_are_in_the_json_too(show, tmp_path):
    shown = show("flows", saved(tmp_path, files.HTSIM), "--topo", "twopath", "--json")
    assert "made for 16 nodes" in shown["warnings"][0]


def test_sizes(show, tmp_path):
    shown = show("sizes", saved(tmp_path, files.BARE_SIZES), "--json")
    assert shown["mean_bytes"] == shown["stated_mean_bytes"] == files.SIZES_MEAN
    assert shown["step_mean_bytes"] == 0.5 * 2000 + 0.375 * 10000 + 0.125 * 50000
    assert shown["quantiles_bytes"]["0.5"] == 2000
    assert "1,711,250.00 bytes" in show("sizes", "websearch")
    assert "incomplete" in show("sizes", saved(tmp_path, "500 0\n900 0.5\n"), status=2)


def test_flows_with_no_path_are_counted(show, tmp_path):
    split = saved(tmp_path, files.GML.replace("edge [ source 1 target 2 ]", ""), "split")
    path = saved(tmp_path, "start,src,dst,bytes\n0,h0,h1,5\n1,h0,h2,0\n")
    shown = show("flows", path, "--topo", split, "--json")
    assert (shown["flows"], shown["empty_flows"], shown["flows_without_a_path"]) == (2, 1, 1)
    assert "no path" in show("topo", split)
    assert "0 s to 1 s" in show("flows", path)


def test_matrix(show, tmp_path):
    assert show("matrix", saved(tmp_path, files.DEMANDS), "--json")["demands"] == 3
    shown = show("matrix", "stride", "--topo", "twopath", "--link-rate", "10M", "--json")
    assert shown["matrix_bps"] == [[0, 4e7], [4e7, 0]]
    assert "21 Mb/s" in show("matrix", "example-matrix", "--topo", "fattree:4")
