import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from manypath.drivers import p4build

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_tutorials_test_fails_before_its_change_and_passes_after(embedded, tmp_path):
    if not shutil.which(p4build.COMPILER):
        pytest.skip("p4c is not installed")
    page = (ROOT / "docs/change-p4.md").read_text()
    (tmp_path / "test_telnet.py").write_text(re.search(r"```python\n(.*?)```", page, re.S)[1])
    source = shutil.copytree(ROOT / "p4src", tmp_path / "p4src") / "weighted_group.p4"
    assert "TCP(dport=23)]) == []\nE" in run_pytest(tmp_path, "-k", embedded).stdout
    before = re.search(r"before the line\s`(.*?)`", page)[1]
    change = re.search(r"```p4\n(.*?)```", page, re.S)[1]
    source.write_text(source.read_text().replace(before, change + before))
    assert p4build.main([str(source.parent)]) == 0
    done = run_pytest(tmp_path)
    assert done.returncode == 0, done.stdout


def run_pytest(folder, *flags):
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", *flags]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
