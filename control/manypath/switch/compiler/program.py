"""A whole BMv2 JSON document, as one C file and a description for the control plane."""

import json
import re
from dataclasses import dataclass, field

from manypath.switch.compiler.arithmetic import Arithmetic
from manypath.switch.compiler.controls import Controls
from manypath.switch.compiler.document import Json, within
from manypath.switch.compiler.expressions import Expressions
from manypath.switch.compiler.externs import Array, Digest, Externs
from manypath.switch.compiler.layout import Layout
from manypath.switch.compiler.parser import Parser, deparser
from manypath.switch.compiler.primitives import Primitives
from manypath.switch.compiler.tables import Table
from manypath.switch.errors import ProgramError, UnsupportedError

_QUEUE_FIELD = re.compile(r"(en|de)q_(timestamp|qdepth|timedelta)|egress_global_timestamp")
_BEYOND_SHORTCUT = re.compile(r'"op": "(clone_|resubmit|recirculate|truncate)|"type": "payload"')
# More would fit no registers, and only take long to compile.
_MOST_LOCAL_WORDS = 640
_STATEFUL = re.compile("count|execute_meter|register_write|modify_field_rng_uniform")


@dataclass(frozen=True)
class Program:
    source: str
    tables: dict[str, Table]
    counters: dict[str, Array]
    meters: dict[str, Array]
    digests: dict[str, Digest]
    registers: dict[str, Array] = field(default_factory=dict)
    traced_source: str = ""
    """The same code, with the notes of `tracing.h` in place of the shortcut."""


def translate(text: bytes) -> Program:
    """Raises ProgramError, naming the place, for what is malformed or unsupported."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ProgramError(f"not BMv2 JSON: {error}") from error
    with within("BMv2 JSON"):
        return _translate(document)


def _names_queue_fields(document: Json) -> bool:
    """Whether anything but a declaration could refer to a field that is set for egress."""
    uses = {k: v for k, v in document.items() if k not in ("header_types", "field_aliases")}
    text = json.dumps(uses)
    as_a_whole = '{"type": "header", "value": "standard_metadata"}'
    dropping = f'"op": "mark_to_drop", "parameters": [{as_a_whole}]'
    return text.count(as_a_whole) > text.count(dropping) or bool(_QUEUE_FIELD.search(text))


def _may_take_shortcut(document: Json) -> bool:
    """Whether `shortcut.h` can do all that the program asks, and may parse a frame in vain."""
    in_parser = re.findall(r'"op": "(\w+)"', json.dumps(document["parsers"]))
    return not (
        _BEYOND_SHORTCUT.search(json.dumps(document))
        or any(item.get("primitives") for item in document["deparsers"])
        or any(map(_STATEFUL.match, in_parser))
    )


def _translate(document: Json) -> Program:
    if document["__meta__"]["version"][0] != 2:
        raise UnsupportedError("format version", document["__meta__"]["version"])
    layout = Layout(document)
    arithmetic = Arithmetic()
    expressions = Expressions(layout, arithmetic)
    externs = Externs(document, expressions)
    primitives = Primitives(expressions, externs)
    parser = Parser(document, expressions, primitives)
    controls = Controls(document, expressions, externs)
    with within("deparser"):
        deparse, header_bytes = deparser(document, expressions, primitives)

    key_words = "".join(f"{table.key_words}, " for table in controls.tables)
    members = {
        "field_words": layout.words,
        "metadata_words": layout.metadata_words,
        "header_bytes": header_bytes,
        "hash_bytes": externs.hash_bytes,
        "names_queue_fields": int(_names_queue_fields(document)),
        "table_count": len(controls.tables),
        "register_words": externs.register_words,
        "counter_count": externs.counter_count,
        "meter_count": externs.meter_count,
        "digest_count": len(externs.digests),
        "digest_of_call": f"(const u32[]){{{', '.join(map(str, externs.digest_of_call))}}}",
        "key_words": f"(const u32[]){{{key_words}0}}",
        "standard": layout.standard_fields(),
    }
    hooks = ("parse", "checksum_fails", "ingress", "egress", "deparse", "preserve", "sample")
    shortcut = []
    if layout.words <= _MOST_LOCAL_WORDS and _may_take_shortcut(document):
        copies = " ".join(f"to[{i}] = from[{i}];" for i in range(layout.words))
        shortcut = [
            f"#define FIELD_WORDS {layout.words}",
            f"#define COPY_FIELDS(to, from) {copies}",
            f"#define PACKET_TOO_SHORT {parser.too_short}",
            '#include "shortcut.h"',
        ]
    parts = [
        f"#define BIG_WORDS {arithmetic.big_words}",
        '#include "externs.h"',
        '#include "trace_points.h"',
        *layout.declarations,
        *externs.code,
        parser.code,
        *controls.code,
        deparse,
        f"#define LAYOUT {', '.join(f'.{name} = {value}' for name, value in members.items())}",
    ]
    exported = "EXPORT const struct program mp_program = {LAYOUT, "
    exported += "".join(f".{name} = {name}, " for name in hooks)
    source = [*parts, *shortcut, exported + ".shortcut = shortcut" * bool(shortcut) + "};\n"]
    traced = ["#define TRACED", *parts, exported + "};", '#include "tracing.h"\n']
    tables = {table.name: table for table in controls.tables}
    if len(tables) < len(controls.tables):
        raise ProgramError("two tables share a name")
    state = externs.counters, externs.meters, externs.digests, externs.registers
    return Program("\n".join(source), tables, *state, "\n".join(traced))
