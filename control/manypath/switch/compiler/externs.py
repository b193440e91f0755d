"""The program's counters, meters, registers, hashes, checksums, field lists and digests."""

from dataclasses import dataclass

from manypath.switch.compiler.document import Json, hexadecimal, integer, named, within
from manypath.switch.compiler.expressions import Expressions
from manypath.switch.compiler.widths import MAX_WIDTH, ones, words_for
from manypath.switch.errors import ProgramError, UnsupportedError

MAX_CELLS = 1 << 26
MAX_DIGEST_WORDS = 256  # as in pipeline.h

# The custom CRCs can be changed only over Thrift, so they keep their defaults.
HASH_FUNCTIONS = {
    "crc16": "hash_crc16",
    "crc16_custom": "hash_crc16",
    "crc32": "hash_crc32",
    "crc32_custom": "hash_crc32",
    "csum16": "hash_csum16",
    "identity": "hash_identity",
    "xor16": "hash_xor16",
}


@dataclass(frozen=True)
class Array:
    """A slice of the pipeline's one array of counters, meters or register words."""

    start: int
    size: int
    width: int = 64


@dataclass(frozen=True)
class Digest:
    index: int
    widths: list[int]


def function(signature: str, body: list[str]) -> str:
    """A C function of `pass`, with its fields to hand as `w`."""
    return "\n    ".join([f"static {signature} {{", "u64 *w = pass->fields;", *body]) + "\n}"


class Externs:
    def __init__(self, document: Json, expressions: Expressions) -> None:
        for item in document.get("extern_instances", []):
            raise UnsupportedError("extern", item["type"])
        self._expressions = expressions
        self.code: list[str] = []
        self.hash_bytes = 0
        self.counters, self.counter_count = _arrays(document, "counter")
        self.meters, self.meter_count = _arrays(document, "meter")
        self.registers, self.register_words = _arrays(document, "register")
        self._meter_items = {item["name"]: item for item in document.get("meter_arrays", [])}
        self.calculations: dict[str, str] = {}
        for item in document.get("calculations", []):
            with within("calculation", item["name"]):
                self.calculations[item["name"]] = self.add_hash(item)
        self.field_lists = self._add_field_lists(document.get("field_lists", []))
        self.digests: dict[str, Digest] = {}
        self.digest_of_call = [0]  # calls are numbered from 1
        self.digest_calls = self._add_digests(document.get("learn_lists", []))
        self._add_checksums(document.get("checksums", []))

    def meter_colour(self, name: Json, meter: str) -> str:
        item = named(self._meter_items, name, "meter")
        if item["rate_count"] != 2:
            raise UnsupportedError("meter rate count", item["rate_count"])
        cost = "pass->size" if item["type"] == "bytes" else "1"
        return f"meter_colour(&{meter}, pass, {cost})"

    def meter_result(self, name: Json) -> Json:
        return named(self._meter_items, name, "meter")["result_target"]

    def add_hash(self, item: Json) -> str:
        """Return a C call. As on BMv2, the fields of an invalid header are left out."""
        if item["algo"] not in HASH_FUNCTIONS:
            raise UnsupportedError("hash algorithm", item["algo"])
        body = ["u8 *input = pass->pipeline->hash_input;", "struct writer out = {input};"]
        end, bits = "write_end(&out)", 0
        for source in item["input"]:
            if source["type"] == "payload":
                end = "append_payload(write_end(&out), pass)"
            elif source["type"] == "hexstr":
                width, words = _constant_words(source)
                body.append(f"write_wide(&out, (const u64[]){{{', '.join(words)}}}, {width});")
                bits += width
            else:
                if source["type"] == "header":
                    places = self._expressions.header(source).places()
                else:
                    places = [self._expressions.place(source)]
                body += [f"if ({place.header.valid}) {place.write_bits()}" for place in places]
                bits += sum(place.field.width for place in places)
        if end == "write_end(&out)":
            body[0] = f"u8 input[{bits // 8 + 4}];"
        self.hash_bytes = max(self.hash_bytes, (bits + 7) // 8)
        body.append(f"return {HASH_FUNCTIONS[item['algo']]}(input, {end} - input);")
        name = f"calculation{len(self.code)}"
        self.code.append(function(f"u64 {name}(struct pass *pass)", body))
        return f"{name}(pass)"

    def _add_field_lists(self, items: Json) -> dict[Json, int]:
        cases = []
        for number, item in enumerate(items, 1):
            with within("field list", item["name"]):
                cases.append(f"case {number}:")
                for element in item["elements"]:
                    if element["type"] != "hexstr":
                        place = self._expressions.layout.place(element["value"])
                        at, size = place.index, (place.field.words + place.field.signed) * 8
                        cases.append(f"memcpy(to + {at}, from + {at}, {size});")
                cases.append("break;")
        signature = "static void preserve(u32 list, u64 *to, const u64 *from)"
        self.code.append("\n    ".join([f"{signature} {{ switch (list) {{", *cases]) + "\n} }")
        return {item["id"]: number for number, item in enumerate(items, 1)}

    def _add_digests(self, items: Json) -> dict[Json, int]:
        cases = []
        for number, item in enumerate(items, 1):
            with within("digest", item["name"]):
                widths, words = [], []
                for element in item["elements"]:
                    if element["type"] == "hexstr":
                        width, parts = _constant_words(element)
                    else:
                        place = self._expressions.place(element)
                        width, parts = place.field.width, place.words
                    widths.append(width)
                    words += parts
                integer(len(words), 0, MAX_DIGEST_WORDS, "its size in words")
                stores = " ".join(f"out[{i}] = {word};" for i, word in enumerate(words))
                cases.append(f"case {number}: {stores} return {len(words)};")
                digest = self.digests.setdefault(item["name"], Digest(len(self.digests), widths))
                if digest.widths != widths:
                    raise ProgramError("it is sent with fields of different widths")
                self.digest_of_call.append(digest.index)
        signature = "static u32 sample(u32 call, const u64 *w, u64 *out)"
        lines = [f"{signature} {{ switch (call) {{", *cases]
        self.code.append("\n    ".join(lines) + "\n} return 0; }")
        return {item["id"]: number for number, item in enumerate(items, 1)}

    def _add_checksums(self, items: Json) -> None:
        expressions, arithmetic = self._expressions, self._expressions.arithmetic
        verify, update = [], []
        for item in items:
            with within("checksum", item["name"]):
                if item["type"] != "generic":
                    raise UnsupportedError("checksum type", item["type"])
                target = expressions.layout.place(item["target"])
                call = named(self.calculations, item["calculation"], "calculation")
                result = arithmetic.load(call, 64)
                wanted = expressions.value(item["if_cond"]).truth if item.get("if_cond") else "1"
                if item.get("verify", True):
                    wrong = arithmetic.compare("!=", expressions.read(target), result).code
                    verify.append(f"if ({target.header.valid} && {wanted} && {wrong}) return true;")
                if item.get("update", True):
                    update.append(f"if ({wanted}) {expressions.write(target, result)}")
        verify.append("return false;")
        self.code.append(function("bool checksum_fails(struct pass *pass)", verify))
        self.code.append(function("void update_checksums(struct pass *pass)", update))


def _constant_words(item: Json) -> tuple[int, list[str]]:
    width = integer(item["bitwidth"], 1, MAX_WIDTH, "a constant's width")
    number = hexadecimal(item["value"]) & ones(width)
    return width, [f"{number >> 64 * i & ones(64):#x}ULL" for i in range(words_for(width))]


def _arrays(document: Json, kind: str) -> tuple[dict[str, Array], int]:
    arrays, total = {}, 0
    for item in document.get(f"{kind}_arrays", []):
        with within(kind, item["name"]):
            if item.get("is_direct"):
                continue
            width = (
                integer(item["bitwidth"], 1, MAX_WIDTH, "its width") if kind == "register" else 64
            )
            size = integer(item["size"], 0, MAX_CELLS, "its size")
            arrays[item["name"]] = Array(total, size, width)
            total = integer(
                total + size * words_for(width), 0, MAX_CELLS, f"the size of all {kind}s"
            )
    return arrays, total
