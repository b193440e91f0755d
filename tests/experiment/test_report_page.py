"""The report, as a file and in a browser."""

import html
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

import manypath

FIGURES = ["ranking", "slowdown", "completion", "throughput", "topology", "link-load", "series"]
HOSTILE = ["<script>", "$\\x$&", "<img/src=x>"]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
BROWSER_FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    *("--host-resolver-rules=MAP * ~NOTFOUND", "--allow-file-access-from-files"),
    *("--enable-logging=stderr", "--dump-dom"),
    *(["--no-sandbox"] if os.geteuid() == 0 else []),
]
INSPECTOR = """<!doctype html><pre></pre><iframe src="report.html" width="1200" onload="
  const page = this.contentDocument;
  document.querySelector('pre').textContent = JSON.stringify({
    figures: [...page.querySelectorAll('figure')].map(figure => [
      figure.dataset.name,
      figure.querySelector('svg').getBoundingClientRect().height,
      [...figure.querySelectorAll('path')].filter(path => path.getTotalLength() > 0).length]),
    labels: [...page.querySelectorAll('svg text')].map(label => label.textContent),
    text: page.body.innerText,
    injected: page.querySelectorAll('main script, img').length,
    requests: this.contentWindow.performance.getEntriesByType('resource').map(each => each.name),
  })"></iframe>"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    root = tmp_path_factory.mktemp("report")
    left, right, middle = HOSTILE
    links = [["a", left], ["b", left], ["c", right], ["d", right]]
    links += [[end, via] for via in (middle, "m") for end in (left, right)]
    network = {"format": 1, "hosts": list("abcd"), "switches": [*HOSTILE, "m"], "links": links}
    (root / "net.json").write_text(json.dumps(network))
    manypath.run(
        **{"engine": "sim", "topo": root / "net.json", "scheme": "ecmp,hedera", "repeat": 2},
        **{"sizes": "websearch", "duration": 1, "fail": [f"{left}-m@0.3..0.6"], "title": left},
        out=root / "out",
        report=False,
    )
    (root / "net.json").unlink()
    return manypath.write_report(root / "out").parent


def test_every_figure_is_saved_and_nothing_is_fetched(folder):
    for name in FIGURES:
        assert (folder / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert "<svg" in (folder / "figures" / f"{name}.svg").read_text()
    page = (folder / "report.html").read_text()
    assert not re.search(r"<img|https?:|@import", page)
    assert re.findall(r"<script[^>]*>", page) == ['<script type="module">']
    assert page.index("did not finish") < page.index("has the best") < page.index("<svg")


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")
def test_a_browser_draws_every_figure_and_shows_names_as_text(folder, tmp_path):
    (folder / "inspector.html").write_text(INSPECTOR)
    line = [CHROMIUM, *BROWSER_FLAGS, f"--user-data-dir={tmp_path}"]
    ended = subprocess.run(
        [*line, (folder / "inspector.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    found = json.loads(html.unescape(re.search(r"<pre>(.*?)</pre>", ended.stdout, re.DOTALL)[1]))
    assert [name for name, _, _ in found["figures"]] == FIGURES
    assert all(height > 80 and paths > 8 for _, height, paths in found["figures"])
    assert set(HOSTILE) <= set(found["labels"])
    assert "fail <script>-m" in found["text"]
    assert (found["injected"], found["requests"]) == (0, [])
    assert ":CONSOLE" not in ended.stderr


def test_a_sweep_s_report_opens_with_all_cases(command, monkeypatch):
    monkeypatch.setattr("manypath.experiment.report.page.CASES_WITH_FIGURES", 0)
    command(
        "run --engine sim --sizes websearch --load .2 --load .4 --duration .1 --out o --no-report"
    )
    summary = Path("o/summary.json").read_text()
    Path("o/summary.json").unlink()
    assert command("report o --json").out == summary
    page = Path("o/report.html").read_text()
    assert page.index("All cases") < page.index('data-name="load"') < page.index('id="case-2"')


def test_a_folder_with_no_results_or_damaged_ones_is_named(command):
    assert "holds no results" in command("report .").err
    command("run --engine sim --out o --no-report")
    Path("o/ecmp-1/run.json").write_text("{")
    ended = command("report o")
    assert (ended.status, "run.json: is damaged" in ended.err) == (2, True)
