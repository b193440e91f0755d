"""The JSON loader: what it refuses, what it lets into the C, and its arithmetic."""

import contextlib
import itertools
import json
import operator
import random
import re

import pytest
from finsy.proto import p4i
from fuzz_switch import mutants, slots, without_source
from switch_support import Program

from manypath.switch import build
from manypath.switch.compiler.program import translate
from manypath.switch.errors import ProgramError, SwitchError, UnsupportedError
from manypath.switch.offline import OfflineSwitch


def document(name):
    return json.loads(Program(name).json.read_text(), object_hook=without_source)


def encode(item):
    return json.dumps(item).encode()


@pytest.mark.parametrize(
    ("name", "key", "old", "new"),
    [
        ("externs", "op", "count", "assert"),
        ("externs", "op", "+", "**"),
        ("externs", "algo", "xor16", "toeplitz"),
        ("externs", "type", "generic", "ipv4"),
        ("externs", "type", "hexstr", "register"),
        ("parsing", "op", "advance", "shift"),
        ("parsing", "type", "stack", "heap"),
        ("matching", "match_type", "exact", "fuzzy"),
        ("matching", "type", "indirect", "learning"),
    ],
)
def test_what_is_unsupported_is_refused_by_name(name, key, old, new):
    item = document(name)
    for node, at in list(slots(item)):
        if at == key and node[at] == old:
            node[at] = new
    with pytest.raises(UnsupportedError, match=re.escape(repr(new))):
        translate(encode(item))


@pytest.mark.parametrize("section", ["extern_instances", "parse_vsets"])
def test_an_unsupported_declaration_is_refused_by_name(section):
    with pytest.raises(UnsupportedError, match="'novel'"):
        translate(encode(document("relay") | {section: [{"name": "novel", "type": "novel"}]}))


def test_a_control_that_loops_is_refused():
    item = document("relay")
    ingress = item["pipelines"][0]
    ingress["conditionals"][0]["false_next"] = ingress["init_table"]
    with pytest.raises(UnsupportedError, match="loop"):
        translate(encode(item))


def test_a_parser_that_loops_times_out():
    item = document("relay")
    start = item["parsers"][0]["parse_states"][0]
    start |= {"parser_ops": [], "transitions": [{"type": "default", "next_state": start["name"]}]}
    assert OfflineSwitch(encode(item), p4i.P4Info()).inject(0, bytes(20)) == []


@pytest.mark.parametrize("text", [b"", b"\xff", b"[]", b"{}", b"null", b"[" * 100_000])
def test_what_is_not_a_program_is_refused(text):
    with pytest.raises(ProgramError, match="BMv2 JSON"):
        translate(text)


@pytest.mark.parametrize("name", ["parsing", "matching", "externs", "replication"])
def test_hostile_names_leave_the_c_unchanged(name):
    item = document(name)
    names = {node[key] for node, key in slots(item) if key == "name"}
    names |= {field[0] for kind in item["header_types"] for field in kind["fields"]}
    # Those that BMv2 gives a meaning, and those that are also words of the format.
    standard = next(kind for kind in item["header_types"] if kind["name"] == "standard_metadata")
    names -= {"standard_metadata", "parser", "deparser", "ingress", "egress"}
    names -= {field[0] for field in standard["fields"]}
    names -= {node[key] for node, key in slots(item) if key in ("op", "type", "algo", "match_type")}

    def hostile(text):
        return f'{text}*/"; }}\n#include </dev/zero>\n\\\0%s' if text in names else text

    for node, key in list(slots(item)):
        if isinstance(node[key], str):
            node[key] = hostile(node[key])
    for node, key in list(slots(item)):
        if key == "next_tables":
            node[key] = {hostile(action): target for action, target in node[key].items()}
    assert encode(item).count(b"/dev/zero") > 50
    assert translate(encode(item)).source == translate(Program(name).json.read_bytes()).source


@pytest.mark.parametrize("name", ["parsing", "matching", "externs", "replication"])
def test_a_damaged_program_is_refused_or_translated(name):
    sources = []
    for text in itertools.islice(mutants(name, random.Random(1)), 100):
        with contextlib.suppress(ProgramError):
            sources.append(translate(text).source)
    assert 0 < len(sources) < 100
    assert all(re.fullmatch(r'[\w\s#"(){}\[\];:,.?!&|^~<>=+*/%-]*', source) for source in sources)


def clamp(value, low, high):
    return max(low, min(value, high))


OPERATORS = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "&": operator.and_,
    "|": operator.or_, "^": operator.xor, "<": operator.lt, "==": operator.eq,
}  # fmt: skip
BY_CONSTANT = {
    "<<": operator.lshift,
    ">>": operator.rshift,
    "two_comp_mod": lambda a, width: (a + 2 ** (width - 1)) % 2**width - 2 ** (width - 1),
    "sat_cast": lambda a, width: clamp(a, -(2 ** (width - 1)), 2 ** (width - 1) - 1),
    "usat_cast": lambda a, width: clamp(a, 0, 2**width - 1),
}
WIDTHS = [1, 7, 63, 64, 65, 120, 127, 128, 129, 256]


def expression(rng, depth):
    """A random expression over the header `in`, and a function that works it out in Python."""
    if depth == 0 and rng.random() < 0.3:
        number = rng.choice([1, -1]) * rng.choice([rng.getrandbits, lambda n: 2**n - 1])(
            rng.choice(WIDTHS)
        )
        return {"type": "hexstr", "value": hex(number)}, lambda _: number
    if depth == 0:
        name = f"{rng.choice('su')}{rng.choice(WIDTHS)}"
        return {"type": "field", "value": ["in", name]}, lambda fields: fields[name]
    name = rng.choice([*OPERATORS, *BY_CONSTANT])
    left, a = expression(rng, depth - 1)
    if name in BY_CONSTANT:
        width = rng.choice(WIDTHS)
        right, b = {"type": "hexstr", "value": hex(width)}, lambda _: width
    else:
        right, b = expression(rng, rng.randrange(depth))
    node = {"type": "expression", "value": {"op": name, "left": left, "right": right}}
    return node, lambda fields: (OPERATORS | BY_CONSTANT)[name](a(fields), b(fields))


def test_expressions_agree_with_unbounded_integers():
    rng, item = random.Random(2), document("relay")
    inputs = [[f"{sign}{width}", width, sign == "s"] for sign in "su" for width in WIDTHS]
    outputs = [[f"r{i}", rng.choice([8, 64, 72, 128, 136, 320]), False] for i in range(80)]
    expressions = [expression(rng, rng.randint(1, 4)) for _ in outputs]
    for name, fields in [("in", inputs), ("out", outputs)]:
        item["header_types"].append({"name": name, "fields": fields})
        item["headers"].append({"name": name, "id": name, "header_type": name, "metadata": False})
    steps = [
        {"op": "extract", "parameters": [{"type": "regular", "value": n}]} for n in ("in", "out")
    ]
    for (name, *_), (node, _) in zip(outputs, expressions, strict=True):
        steps.append({"op": "set", "parameters": [{"type": "field", "value": ["out", name]}, node]})
    item["parsers"][0]["parse_states"][0] |= {"parser_ops": steps, "transitions": []}
    item["pipelines"][0]["init_table"] = None
    item["deparsers"][0]["order"] = ["out"]
    switch = OfflineSwitch(encode(item), p4i.P4Info())

    for _ in range(100):
        fields, bits = {}, ""
        for name, width, signed in inputs:
            pattern = rng.choice([0, 2**width - 1, 2 ** (width - 1), rng.getrandbits(width)])
            fields[name] = pattern - signed * (pattern >> width - 1 << width)
            bits += f"{pattern:0{width}b}"
        expected = b"".join(
            (evaluate(fields) % 2**width).to_bytes(width // 8)
            for (_, width, _), (_, evaluate) in zip(outputs, expressions, strict=True)
        )
        frame = int(bits, 2).to_bytes(len(bits) // 8) + bytes(len(expected))
        assert switch.inject(0, frame) == [(0, expected)]


def test_the_cache_is_keyed_on_content_and_keeps_no_failure(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    first = build.library("int a;")
    made_ns = first.stat().st_mtime_ns
    assert build.library("int a;").stat().st_mtime_ns == made_ns
    second = build.library("int b;")
    with pytest.raises(SwitchError, match="failed"):
        build.library("not C")
    assert set((tmp_path / "manypath").iterdir()) == {first, second} != {first}
    monkeypatch.setenv("CC", str(tmp_path / "absent"))
    with pytest.raises(SwitchError, match="needs a C compiler"):
        build.library("int a;")
