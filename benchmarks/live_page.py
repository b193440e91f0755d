"""What an open page costs a k=4 fabric: the same flows, with Chromium on the page and without."""

import re
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import IO

from playwright.sync_api import Page, sync_playwright

HOSTS, SPAN_S = 16, 6.0


def received_bytes(prompt: IO[str], answers: IO[str]) -> int:
    """By the hosts' own IP counters, which owe nothing to the page."""
    prompt.write("".join(f"h{host} grep ^IpExt /proc/net/netstat\n" for host in range(HOSTS)))
    prompt.flush()
    rows = (found for line in answers if (found := re.search(r"IpExt: (\d.*)", line)))
    return sum(int(next(rows)[1].split()[6]) for _ in range(HOSTS))


def rate_bps(page: Page, address: str, prompt: IO[str], answers: IO[str]) -> float:
    """With the browser at `address`."""
    page.goto(address)
    time.sleep(1)
    from_s, before = time.monotonic(), received_bytes(prompt, answers)
    time.sleep(SPAN_S)
    span_s = time.monotonic() - from_s
    return 8 * (received_bytes(prompt, answers) - before) / span_s


def compare(engine: str, scheme: str, count: int) -> dict:
    """Take turns, so that a change in the machine's speed meets both."""
    command = [sys.executable, "-m", "manypath", "up", "--web", "--engine", engine]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with (
        subprocess.Popen([*command, "--scheme", scheme], text=True, **pipes) as fabric,
        sync_playwright() as playwright,
    ):
        prompt, answers = fabric.stdin, fabric.stdout
        address = next(found[0] for line in answers if (found := re.search(r"http://\S+", line)))
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto(address)
        page.click("#start")
        time.sleep(SPAN_S)
        turns = [
            [rate_bps(page, each, prompt, answers) for each in ("about:blank", address)]
            for _ in range(count)
        ]
        fabric.communicate()
    closed_bps, open_bps = (sum(each) / count for each in zip(*turns, strict=True))
    return {"closed_mbps": closed_bps / 1e6, "open_over_closed": open_bps / closed_bps}


def measure(quick: bool) -> Iterator[dict]:
    """A row for each engine that is here, with and without a busy controller."""
    if not shutil.which("chromium"):
        yield {"skipped": "Chromium is not installed"}
        return
    for engine in ["embedded", *["bmv2"] * bool(shutil.which("simple_switch_grpc"))]:
        for scheme in ("ecmp", "lessor"):
            yield {"engine": engine, "scheme": scheme, **compare(engine, scheme, 1 if quick else 4)}
