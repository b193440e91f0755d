"""A file as people save it reads as the clean one does, and no file crashes a reader."""

import contextlib
import random
import re
import signal
import time

import pytest

from input_files import FILES, read_flows, read_matrix, read_three_racks, read_topology, saved
from manypath.errors import InputError
from manypath.text.files import MAX_FILE_BYTES, read_text

ENCODINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "utf-32": lambda text: text.encode("utf-32"),
    "carriage returns": lambda text: text.replace("\n", "\r"),
    "blank rows": lambda text: "\n" + text.replace("\n", " \n\n"),
    "copied from Markdown": lambda text: f"```text\n{text}```\n",
    "no last newline": str.rstrip,
}


def with_semicolons(text):
    return re.sub("[, ]", ";", text).replace(".", ",")


LAYOUTS = {
    "semicolons and decimal commas": with_semicolons,
    "declared delimiter": lambda text: "sep=;\n" + with_semicolons(text),
    "empty cells": lambda text: with_semicolons(text).replace("\n", ";;\n;;;\n"),
    "tabs": lambda text: re.sub("[, ]", "\t", text),
    "spaces and decimal commas": lambda text: text.replace(",", " ").replace(".", ","),
    "padded": lambda text: text.replace(" ", "   ").replace(",", " , "),
    "quoted": lambda text: re.sub(r"([^,\s]+)", r'"\1"', text.replace(" ", ",")),
    "header case": lambda text: text[: text.index("\n")].upper() + text[text.index("\n") :],
    "title": lambda text: "Measured in May 2024, second run\n\n" + text,
    "comments": lambda text: "# mine\n" + text + "# end\n",
}
TABLES = [
    *("ns3", "repetita", "sizes", "bare sizes", "flows"),
    *("hpcc", "htsim", "matrix", "grid", "demands"),
    *("htsim topology", "simai", "schedule", "coflow", "lines"),
]


@pytest.mark.parametrize("name", FILES)
def test_encodings(tmp_path, name):
    text, read = FILES[name]
    expected = read(saved(tmp_path, text))
    for form, change in ENCODINGS.items():
        assert read(saved(tmp_path, change(text))) == expected, form


@pytest.mark.parametrize("form", LAYOUTS)
@pytest.mark.parametrize("name", TABLES)
def test_layouts(tmp_path, name, form):
    text, read = FILES[name]
    assert read(saved(tmp_path, LAYOUTS[form](text))) == read(saved(tmp_path, text))


@pytest.mark.parametrize("form", ["title", "comments"])
@pytest.mark.parametrize("name", ["gml", "dot", "netbench", "floodns", "sndlib"])
def test_words_around_a_file_that_is_no_table(tmp_path, name, form):
    text, read = FILES[name]
    assert read(saved(tmp_path, LAYOUTS[form](text))) == read(saved(tmp_path, text))


@pytest.mark.parametrize("read", [read_topology, read_flows, read_matrix])
def test_a_file_of_another_kind_gets_no_false_cause(tmp_path, read):
    strangers = [
        *("Dear reader,\n\nnothing here.\n", "format = 1\nswitches=4\n", "1 2 3\n4 5 6\n"),
        *('{"format": 1, "runs": []}', "<gexf><graph><nodes/></graph></gexf>", "a: b\n", '"\n'),
    ]
    own = [read, read_three_racks] if read is read_matrix else [read]
    strangers += [text for text, its in FILES.values() if its not in own and "SNDlib" not in text]
    for text in strangers:
        if "sndlib" not in text or read is read_flows:
            with pytest.raises(
                InputError, match=r"known format\. Those are|: this is a .*, for --"
            ):
                read(saved(tmp_path, text))


@pytest.mark.parametrize(
    "text",
    [
        'start,src,dst,bytes\n1.250,h0,h1,"1,500"\n',
        "start;src;dst;bytes\n1,25;h0;h1;1.500\n",
        "start;src;dst;bytes\n1,25;h0;h1;1\N{NO-BREAK SPACE}500\n",
        "start;src;dst;bytes\n1'250 ms;h0;h1;12 kbit\n",
        "# start,src,dst,bytes\n1.25e+00,0,1,1.5E+03\n",
    ],
)
def test_numbers(tmp_path, text):
    assert FILES["flows"][1](saved(tmp_path, text)) == [(1.25, 0, 1, 1500)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"a\nZ\xfcrich", "line 2: byte 0xfc is not UTF-8"),
        (b"PK\x03\x04", "spreadsheet"),
        (b"ab\0c", "not a text file"),
        (b"\xef\xbb\xbf \n", "empty"),
    ],
)
def test_what_is_not_text_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(saved(tmp_path, content))


@pytest.mark.parametrize("name", TABLES)
def test_long_comments_and_long_rows_hide_no_format(tmp_path, name):
    text, read = FILES[name]
    long = "# notes\n" * 8000 + text.replace("\n", " " * 60_000 + "\n", name in ("grid", "lines"))
    assert read(saved(tmp_path, long)) == read(saved(tmp_path, text))


def test_a_huge_file_is_refused(tmp_path):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit"):
        read_text(tmp_path / "huge")


SPLINTERS = [
    *'[]{}",;:=<>#-.%\n\t ',
    *("", "0", "1", "-1", "0.0", "1e999", "1e308", "1e-320", "9" * 30, "9" * 5000, "nan", "inf"),
    *("null", "true", "[]", "{}", '""', "[[]]", "1,5", "1.000", "\N{SUPERSCRIPT TWO}", "\x1b"),
    *("h0", "e0", "s1", "->", "5%", "1KB", "label", "mean", '"\\ud800"', "[" * 2000),
    *("(", ")", "\\\n", "*nos", "&a ", "<<: ", "{" * 2000, "/*", "--", "499999", "Tier 1", "set("),
]


def mutated(text, rng):
    pieces = re.findall(r'"[^"]*"|[\w.]+|\W', text) if rng.random() < 0.8 else text.splitlines(True)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, span = rng.randrange(len(pieces) + 1), rng.choice([0, 1, 1, 1, 3, 1000])
        pieces[at : at + span] = [rng.choice(rng.choice([SPLINTERS, SPLINTERS, pieces or [""]]))]
    return "".join(pieces)


@contextlib.contextmanager
def without_hanging():
    """Counts the CPU, so that a busy machine does not matter. A case takes milliseconds."""
    before = signal.signal(signal.SIGVTALRM, lambda *_: pytest.fail("a reader hangs"))
    signal.setitimer(signal.ITIMER_VIRTUAL, 20)
    try:
        with contextlib.suppress(InputError):
            yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_a_piece_repeated_many_times_hangs_no_reader(tmp_path, name):
    text, read = FILES[name]
    rng = random.Random(name)
    for piece in (
        " ",
        "\n",
        "1,55 ",
        "1 ",
        "9",
        "a",
        "(",
        "<",
        "\\\n",
        "!\\\n",
        '"',
        ",",
        "graph\n",
    ):
        for at in (0, rng.randrange(len(text)), len(text)):
            with without_hanging():
                read(saved(tmp_path, text[:at] + piece * 30_000 + ", ,x" + text[at:]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("rounds", "seconds"), [(150, 0.4), pytest.param(5000, 15, marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("name", FILES)
def test_only_input_errors_come_out_of_a_reader(tmp_path, name, rounds, seconds):
    """A failing case is left in the temporary folder."""
    text, read = FILES[name]
    rng, deadline = random.Random(name), time.process_time() + seconds
    for _ in range(rounds):
        reader = read if rng.random() < 0.85 else rng.choice(list(FILES.values()))[1]
        with without_hanging():
            reader(saved(tmp_path, mutated(text, rng)))
        if time.process_time() > deadline:
            break
