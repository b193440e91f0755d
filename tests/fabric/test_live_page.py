"""`manypath up --web`, in a browser and from other clients on loopback."""

import http.client
import json
import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import live_support as live
import pytest
from playwright.sync_api import expect

import browser

HOSTILE = "<img/src=x/onerror=alert(1)>"
expect.set_options(timeout=30_000)


@contextmanager
def fabric(folder, engine, scheme):
    """Two racks of one host, with two spines between them."""
    links = [["a", "left"], ["b", "right"]]
    links += [[end, spine] for spine in ("spine", HOSTILE) for end in ("left", "right")]
    network = {"hosts": ["a", "b"], "switches": ["left", "right", "spine", HOSTILE], "links": links}
    (folder / "net.json").write_text(json.dumps(network | {"format": 1}))
    flags = "--engine", engine, "--topo", "net.json", "--scheme", scheme, "--web", "--port", "0"
    process = live.start(folder, "up", *flags)
    try:
        yield process, next(line for line in process.stderr if "http:" in line).split()[-1]
    finally:
        process.kill()


def test_a_flow_moves_off_a_link_that_the_page_fails(engine, tmp_path):
    with fabric(tmp_path, engine, "tpm") as (process, address), browser.opened(address) as page:
        page.select_option("#pattern", "one flow")
        page.click("#start")
        expect(page.locator("#decisions")).to_contain_text("a → b is put on tree")
        expect(page.locator("#summary")).to_have_text(re.compile(r"receiving \S+ [kM]b/s"))
        path = page.locator("#flows td").nth(1)
        expect(path).to_have_text(re.compile(r"left \S+ right"))
        taken = path.inner_text().split()[1]
        [other] = {"spine", HOSTILE} - {taken}

        page.select_option("#cable", f"left-{taken}")
        page.click("#fail")
        expect(path).to_have_text(f"left {other} right")
        expect(page.locator(".line.down")).to_have_count(1)
        load = page.locator(".line", has_text=f"left-{other}")
        expect(load).to_contain_text(re.compile(r"from left: (100|[6-9]\d)%"))
        page.click("#slow")
        expect(page.locator(".mark", has_text="▼")).to_have_count(1)
        page.click("#restore")
        expect(page.locator(".mark", has_text=re.compile("."))).to_have_count(0)

        page.locator(".box", has_text="right").click()
        expect(page.locator("#tables")).to_contain_text("dst=02:00:0a:00:01:01")
        assert page.locator(".box text", has_text=HOSTILE).count() == 1
        assert page.locator("img").count() == 0
        page.click("#stop")
        expect(page.locator("#stop")).to_be_disabled()

        out, errors = live.finish(process, "pingall\n")
        assert "0% dropped (2/2 received)" in out + errors
        expect(page.locator("#alert")).to_contain_text("The fabric has gone")


def test_only_the_page_itself_is_answered(embedded, tmp_path):
    with fabric(tmp_path, embedded, "ecmp") as (_, address):
        parts = urlsplit(address)

        def ask(path, body=None, query=parts.query, **headers):
            connection = http.client.HTTPConnection(parts.netloc, timeout=30)
            headers = {"Content-Type": headers.pop("kind", "application/json"), **headers}
            connection.request("POST" if body else "GET", f"{path}?{query}", body, headers)
            with connection.getresponse() as response:
                return response.status, response.read()

        fail = json.dumps({"cable": 2, "change": "fail"})
        assert parts.hostname == "127.0.0.1"
        for path, body in (("/", None), ("/state", None), ("/nothing", None), ("/cable", fail)):
            for wrong in ("", "token=", f"{parts.query}x", "token=%ff%00"):
                assert ask(path, body, query=wrong)[0] == 403
            for origin in ("http://other.example", "null", "http://127.0.0.1:1"):
                assert ask(path, body, Origin=origin)[0] == 403
            assert ask(path, body, Host="other.example", Origin="http://other.example")[0] == 403
        assert ask("/cable", fail, kind="text/plain")[0] == 400
        assert ask("/cable")[0] == 405
        for body in ("[", "[]", '{"cable": "2"}', '{"cable": 99, "change": "fail"}', '{"x": 1}'):
            assert ask("/cable", body)[0] == 400
        assert ask("/traffic", '{"pattern": "net.json"}')[0] == ask("/tables")[0] == 400
        assert json.loads(ask("/state")[1])["down"] == []

        assert ask("/cable", fail, Host="localhost:9", Origin="http://localhost:9")[0] == 200
        assert len(json.loads(ask("/state")[1])["down"]) == 1


@pytest.mark.slow
def test_the_page_works_through_the_forwarder(embedded, tmp_path):
    script = Path(__file__).parents[2] / "scripts" / "forward-page.py"
    with fabric(tmp_path, embedded, "ecmp") as (_, address):
        inside = urlsplit(address).netloc
        command = [sys.executable, script, "--port", inside.split(":")[1], "--listen", "0", "env"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as forwarder:
            try:
                outside = re.search(r"127[\d.:]+", forwarder.stdout.readline())[0]
                with browser.opened(address.replace(inside, outside)) as page:
                    page.click("#fail")
                    expect(page.locator(".line.down")).to_have_count(1)
            finally:
                forwarder.kill()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "words"),
    [("pflbs", "a's probes"), ("lessor", "b/s reserved"), ("sdte", "weights"), ("mlb", "gamma")],
)
def test_each_paper_speaks_in_its_own_terms(embedded, tmp_path, scheme, words):
    with fabric(tmp_path, embedded, scheme) as (_, address), browser.opened(address) as page:
        page.click("#start")
        expect(page.locator("#panels")).to_contain_text(words)
