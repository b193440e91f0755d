"""The README's and the tutorials' commands run, and every link leads somewhere.

Each ```sh block that calls `manypath` runs, with those that write its files, in order and in one
empty folder. A comment on the line above a block changes that:

    <!-- test: live -->                 it needs the embedded engine, and is skipped without it
    <!-- test: slow -->                 it is left to `make test-all`, and may need that engine too
    <!-- test: elsewhere PATH -->       the test in PATH covers it
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib.metadata import EntryPoint, EntryPoints
from pathlib import Path

import pytest

import manypath
from manypath.fabric import support
from manypath.schemes import registry

ROOT = Path(__file__).parents[2]
TUTORIALS = [
    "README.md",
    "docs/own-scheme.md",
    "docs/own-p4.md",
    "docs/own-files.md",
    "docs/own-policy.md",
    "docs/uet.md",
    "docs/roce.md",
    "docs/traces.md",
    "docs/schemes/braid.md",
]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]

BLOCK = re.compile(r"(?:<!-- test: (\w+) ?([^\n]*?) ?-->\n+)?```sh\n(.*?)```", re.DOTALL)
CALL = re.compile(r"^(?:sudo )?(?:\.venv/bin/)?manypath |^cat > ", re.MULTILINE)
PLAIN_CALL = re.compile(r"^(?:\.venv/bin/)?manypath ([^|<>&;$\n]*)$", re.MULTILINE)


def blocks(page):
    return [block for block in BLOCK.findall((ROOT / page).read_text()) if CALL.search(block[2])]


def marked(page, mark):
    return [script for found, _, script in blocks(page) if found == mark]


def run_scripts(scripts, command):
    """Plain `manypath` lines run in this process, which saves seconds of imports on each."""
    programs = Path(sys.executable).parent
    Path(".venv").mkdir()
    Path(".venv/bin").symlink_to(programs)
    for name in ("examples", "experiments", "topo", "traffic"):
        shutil.copytree(ROOT / name, name)
    environment = os.environ | {"PATH": os.pathsep.join([str(programs), os.environ["PATH"]])}
    for script in scripts:
        for index, part in enumerate(PLAIN_CALL.split(script.replace("\\\n", " "))):
            if index % 2:
                ended = command("", *shlex.split(part, comments=True))
                assert ended.status == 0, f"manypath {part}\n{ended.err}"
            elif part.strip():
                shell = ["bash", "-euo", "pipefail", "-c", part]
                subprocess.run(shell, env=environment, input=b"", timeout=900, check=True)


def commands():
    for page in TUTORIALS:
        for mark in ("", "live", "slow"):
            if marked(page, mark):
                marks = [pytest.mark.slow] if mark == "slow" else []
                yield pytest.param(page, mark, marks=marks, id=f"{page} {mark}".strip())


@pytest.mark.parametrize(("page", "mark"), list(commands()))
def test_the_commands_run(page, mark, command, monkeypatch):
    if mark and (lacking := support.missing("embedded")):
        pytest.skip(f"the embedded engine needs {'; '.join(lacking)}")
    # Drawing takes seconds, and test_report_page.py covers it.
    monkeypatch.setattr("manypath.experiment.report.page.CASES_WITH_FIGURES", 0)
    run_scripts(marked(page, mark), command)


@pytest.mark.parametrize("page", TUTORIALS)
def test_every_mark_is_known_and_names_a_test_that_exists(page):
    for mark, path, _ in blocks(page):
        assert mark in ("", "live", "slow") or (mark == "elsewhere" and (ROOT / path).is_file())


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_relative_links_resolve(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", text):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor and target.suffix == ".md":
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def python_in(page):
    return re.search(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)[1]


def test_the_api_page_s_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(python_in("docs/python-api.md"), {})
    *answers, slowdown = capsys.readouterr().out.splitlines()
    assert len(answers) == 2
    assert float(slowdown) >= 1


def test_the_tutorial_shows_the_example_file():
    assert python_in("docs/own-scheme.md") == (ROOT / "examples/fewest_flows.py").read_text()


def test_the_p4_tutorial_shows_its_three_files_whole():
    files = [path for path in (ROOT / "examples/two_choices").iterdir() if path.is_file()]
    page = (ROOT / "docs/own-p4.md").read_text()
    assert len(files) == 3
    assert all(f"\n{path.read_text()}```" in page for path in files)
    assert sum(len(path.read_text().splitlines()) for path in files) < 150


def test_the_policy_s_tutorial_shows_its_two_files_whole():
    texts = [path.read_text() for path in (ROOT / "examples/keep_good_paths").glob("keep*")]
    assert len(texts) == 2 and sum(len(text.splitlines()) for text in texts) < 60
    assert all(f"\n{text}```" in (ROOT / "docs/own-policy.md").read_text() for text in texts)


def test_the_tutorial_s_scheme_loads_by_entry_point_and_beats_ecmp(tmp_path, monkeypatch):
    entry = EntryPoint("fewest", "fewest_flows:FewestFlows", registry.ENTRY_POINT_GROUP)
    monkeypatch.syspath_prepend(ROOT / "examples")
    monkeypatch.setattr(registry, "entry_points", lambda group: EntryPoints([entry]))
    settings = {"engine": "sim", "scheme": "ecmp,fewest:paths=4", "fail": ["a0-c0@3..6"]}
    results = manypath.run(**settings, repeat=5, out=tmp_path, report=False)
    (comparison,) = manypath.compare(results)
    assert comparison.ranking[0].scheme == "fewest:paths=4"
    assert comparison.change(comparison.ranking[0]).excludes_zero
