"""The parser and the deparser as C. Every read of the packet follows a check of its length."""

from manypath.switch.compiler.arithmetic import Value
from manypath.switch.compiler.document import Json, hexadecimal, integer, named, within
from manypath.switch.compiler.expressions import Expressions, unwrap
from manypath.switch.compiler.externs import function
from manypath.switch.compiler.layout import Header
from manypath.switch.compiler.primitives import Primitives
from manypath.switch.compiler.widths import MAX_WIDTH, ones, padded, words_for
from manypath.switch.errors import ProgramError, UnsupportedError

REMAINING = "(pass->size - pass->parsed)"


class Parser:
    def __init__(self, document: Json, expressions: Expressions, primitives: Primitives) -> None:
        for item in document.get("parse_vsets", []):
            raise UnsupportedError("value set", item["name"])
        self._expressions = expressions
        self._primitives = primitives
        self._errors = {
            name: integer(code, 0, 1 << 31, "an error's code") for name, code in document["errors"]
        }
        self.too_short = self._errors.get("PacketTooShort", -1)
        parser = named({item["name"]: item for item in document["parsers"]}, "parser", "parser")
        states = parser["parse_states"]
        self._labels = {state["name"]: f"state{i}" for i, state in enumerate(states)}
        body = ["u32 steps = 0;", "pass->parsed = 0;", self._go_to(parser["init_state"])]
        for number, state in enumerate(states):
            with within("parser state", state["name"]):
                timeout = self._fail_if("++steps > MAX_STEPS", "ParserTimeout")
                body.append(
                    f"state{number}: {timeout} TRACE(note(IN_STATE, {number}, 0, NULL, 0));"
                )
                body += [f"{{ {self._operation(call)} }}" for call in state["parser_ops"]]
                body += ["{", *self._transitions(state), "}"]
        self.code = function("u64 parse(struct pass *pass)", body)

    def _fail_if(self, condition: str, error: str) -> str:
        return f"if ({condition}) return {named(self._errors, error, 'error')};"

    def _go_to(self, state: Json) -> str:
        if state is None:
            return f"return {named(self._errors, 'NoError', 'error')};"
        return f"goto {named(self._labels, state, 'parser state')};"

    def _operation(self, call: Json) -> str:
        expressions = self._expressions
        match call["op"], call["parameters"]:
            case "extract", [target]:
                return self._extract_into(target, None)
            case "extract_VL", [target, length]:
                return self._extract_into(target, expressions.value(length))
            case "set", [target, source] if unwrap(source).get("type") == "lookahead":
                statement, value, width = self._look_ahead(unwrap(source), "ahead")
                check = self._fail_if(f"{REMAINING} < {(width + 7) // 8}", "PacketTooShort")
                return f"{check} {statement} {expressions.write(expressions.place(target), value)}"
            case "set", [target, source]:
                return expressions.assign(expressions.place(target), source)
            case "verify", [condition, error]:
                code = expressions.value(error).index
                return f"if (!{expressions.value(condition).truth}) return {code};"
            case "advance", [bits]:
                return f"{self._take_bits(expressions.value(bits), 0)} pass->parsed += bits / 8;"
            case "primitive", [inner]:
                return self._primitives.statement(inner)
        raise UnsupportedError("parser operation", call["op"])

    def _take_bits(self, bits: Value, fixed_bytes: int) -> str:
        return (
            f"u64 bits = {bits.index}; "
            + self._fail_if(f"(u64){bits.small} % 8", "ParserInvalidArgument")
            + self._fail_if(f"{REMAINING} < {fixed_bytes} + bits / 8", "PacketTooShort")
        )

    def _extract_into(self, target: Json, varbit_length: Value | None) -> str:
        layout = self._expressions.layout
        if target["type"] == "regular":
            return self._extract(layout.header(target["value"]), varbit_length)
        rivals: tuple[str, ...] = ()
        if target["type"] == "stack":
            stack = layout.stack(target["value"])
        elif target["type"] == "union_stack":
            name, member = target["value"]
            stack = layout.union_stack(name).member(member)
            rivals = layout.union_stack(name).rivals(member, stack.next)
        else:
            raise UnsupportedError("extraction into", target["type"])
        check = self._fail_if(f"{stack.next} >= {len(stack.elements)}", "StackOutOfBounds")
        extract = self._extract(
            Header(stack.elements[0].type, "start", rivals=rivals), varbit_length
        )
        return f"{check} u32 start = {stack.symbol}[{stack.next}]; {extract} {stack.next}++;"

    def _extract(self, header: Header, varbit_length: Value | None) -> str:
        varbit, fixed_bytes = header.type.varbit, (header.type.fixed_bits + 7) // 8
        if varbit and varbit_length:
            lines = [
                self._take_bits(varbit_length, fixed_bytes),
                self._fail_if(f"bits > {varbit.width}", "HeaderTooShort"),
                f"{header.varbit_length} = bits;",
            ]
        elif varbit or varbit_length:
            raise ProgramError("a length goes with the extraction of a varbit, and only then")
        else:
            lines = [self._fail_if(f"{REMAINING} < {fixed_bytes}", "PacketTooShort")]
        lines.append("const u8 *at = pass->data + pass->parsed;")
        offset = 0
        for place in header.places():
            field = place.field
            if field.variable:
                lines.append(f"read_wide(&w[{place.index}], {field.words}, at, {offset}, bits);")
                lines.append("at += bits / 8; pass->parsed += bits / 8;")
                continue
            if field.width > 64:
                source = f"at, {offset}, {field.width}"
                lines.append(f"read_wide(&w[{place.index}], {field.words}, {source});")
            elif field.width:
                lines.append(f"w[{place.index}] = read_64(at, {offset}, {field.width});")
            if field.signed:
                lines.append(f"{place.unwrapped} = 0;")
            offset += field.width
        return "\n      ".join([*lines, f"pass->parsed += {fixed_bytes};", header.mark_valid()])

    def _look_ahead(self, node: Json, name: str) -> tuple[str, Value, int]:
        offset, width = node["value"]
        offset = integer(offset, 0, 1 << 20, "a lookahead's offset")
        width = integer(width, 1, MAX_WIDTH, "a lookahead's width")
        start, words = "pass->data + pass->parsed", range(words_for(width))
        parts = ((max(width - 64 * (word + 1), 0), width - 64 * word) for word in words)
        direct = (f"read_64({start}, {offset + at}, {end - at})" for at, end in parts)
        # An array that a call had seen would have to stay in memory, so the rare way has its own.
        statement = (
            f"u64 {name}[{len(words)}]; if ({offset + width} <= 8 * ({REMAINING})) {{ "
            + "".join(f"{name}[{word}] = {value}; " for word, value in enumerate(direct))
            + f"}} else {{ u64 padded[{len(words)}]; "
            f"read_ahead(padded, {start}, {REMAINING}, {offset}, {width}); "
            + "".join(f"{name}[{word}] = padded[{word}]; " for word in words)
            + "}"
        )
        return statement, self._expressions.arithmetic.load(f"{name}[0]", width), width

    def _transitions(self, state: Json) -> list[str]:
        arithmetic = self._expressions.arithmetic
        lines, keys = [], []
        for number, node in enumerate(state["transition_key"]):
            if node["type"] == "lookahead":
                statement, value, width = self._look_ahead(node, f"ahead{number}")
                lines.append(statement)
            else:
                place = self._expressions.place(node)
                width = place.field.width
                value = arithmetic.load(f"w[{place.index}]", width)
            keys.append((value, padded(width)))

        fallback = None
        for case in state["transitions"]:
            kind = case.get("type", "hexstr")
            if kind == "default" or case["value"] == "default":
                fallback = case["next_state"]
                continue
            if kind != "hexstr":
                raise UnsupportedError("transition", kind)
            mask = -1 if case.get("mask") is None else hexadecimal(case["mask"])
            wanted = hexadecimal(case["value"]) & mask
            tests = []
            for value, width in reversed(keys):  # each is padded to whole bytes
                masked = arithmetic.ring("&", value, arithmetic.constant(mask & ones(width)))
                test = arithmetic.compare("==", masked, arithmetic.constant(wanted & ones(width)))
                tests.append(test.code)
                mask, wanted = mask >> width, wanted >> width
            lines.append(f"if ({' && '.join(tests) or 0}) {self._go_to(case['next_state'])}")
        # BMv2 accepts a packet that matches no case; p4c adds the case that raises NoMatch.
        return [*lines, self._go_to(fallback)]


def deparser(document: Json, expressions: Expressions, primitives: Primitives) -> tuple[str, int]:
    """The C functions, and the most bytes that it can write."""
    item = named({item["name"]: item for item in document["deparsers"]}, "deparser", "deparser")
    body = ["update_checksums(pass);"]
    body += [f"{{ {primitives.statement(call)} }}" for call in item.get("primitives", [])]
    headers = [expressions.layout.header(name) for name in item["order"]]
    for header in headers:
        body.append(f"if ({header.valid}) {{ struct writer out = {{end}};")
        body += [f"  {place.write_bits()}" for place in header.places()]
        body.append("  end = write_end(&out); }")
    sizes = "".join(f" + ({header.valid} ? {header.size_bytes} : 0)" for header in headers)
    code = [
        function("u8 *deparse(struct pass *pass, u8 *end)", [*body, "return end;"]),
        function("u32 emitted_bytes(struct pass *pass)", [f"return 0{sizes};"]),
    ]
    return "\n".join(code), sum(header.type.max_bytes for header in headers)
