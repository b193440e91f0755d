"""The JSON's type-value objects, as C values, places and headers."""

from collections.abc import Sequence

from manypath.switch.compiler.arithmetic import OPERATOR_NAMES, Arithmetic, Value, boolean
from manypath.switch.compiler.document import Json, hexadecimal, integer, named
from manypath.switch.compiler.layout import Header, Layout, Place, Stack, UnionStack
from manypath.switch.compiler.widths import MAX_WIDTH, ones, words_for
from manypath.switch.errors import ProgramError, UnsupportedError

COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")


def unwrap(node: Json) -> Json:
    """The operation inside any number of `expression` wrappers, or else the operand."""
    while node.get("type") == "expression":
        node = node["value"]
    return node


class Expressions:
    """Translates inside one action, whose parameters are in the C array `arguments`."""

    def __init__(self, layout: Layout, arithmetic: Arithmetic, widths: Sequence[int] = ()) -> None:
        self.layout = layout
        self.arithmetic = arithmetic
        self._parameter_widths = widths

    def value(self, node: Json, need: int | None = None) -> Value:
        """With `need`, only that many low bits of the result are sure to be right."""
        node = unwrap(node)
        if "op" in node:
            return self._operation(node, need)
        match node["type"]:
            case "hexstr":
                return self.arithmetic.constant(hexadecimal(node["value"]))
            case "bool":
                return self.arithmetic.constant(1 if node["value"] else 0)
            case "runtime_data" | "local":
                widths = self._parameter_widths
                index = integer(node["value"], 0, len(widths) - 1, "a parameter's index")
                offset = sum(map(words_for, widths[:index]))
                return self.arithmetic.load(f"arguments[{offset}]", widths[index])
        return self.read(self.place(node))

    def constant(self, node: Json, low: int, high: int, what: str) -> int:
        value = self.value(node)
        if value.low != value.high:
            raise ProgramError(f"{what} must be a constant")
        return integer(value.low, low, high, what)

    def read(self, place: Place) -> Value:
        value = self.arithmetic.load(f"w[{place.index}]", place.field.width)
        if not place.field.signed:
            return value
        wrapped = self.arithmetic.as_signed(value, place.field.width)
        return self.arithmetic.choose(boolean(place.unwrapped), value, wrapped)

    def write(self, place: Place, value: Value) -> str:
        arithmetic, word, width = self.arithmetic, f"w[{place.index}]", place.field.width
        if not place.field.signed:
            return arithmetic.store(word, width, value)
        kept = Value("kept", value.low, value.high)
        fits = f"!{arithmetic.shift_right(kept, arithmetic.constant(width)).truth}"
        return (
            f"{{ {'big' if value.is_big else 'i128'} kept = {value.code}; "
            f"{place.unwrapped} = {fits}; {arithmetic.store(word, width, kept)} }}"
        )

    def assign(self, place: Place, source: Json) -> str:
        if not place.field.variable:
            need = None if place.field.signed else place.field.width
            return self.write(place, self.value(source, need))
        origin = self.place(source)
        if not origin.field.variable or origin.field.width > place.field.width:
            raise ProgramError("a varbit can only be assigned from a varbit that fits in it")
        length = f"{place.header.varbit_length} = {origin.header.varbit_length};"
        return f"{self.write(place, self.read(origin))} {length}"

    def place(self, node: Json) -> Place:
        node = unwrap(node)
        kind = node["op"] if "op" in node else node["type"]
        if kind == "field":
            return self.layout.place(node["value"])
        if kind == "stack_field":
            stack, field = node["value"]
            return self.layout.stack(stack).last.place(field)
        if kind == "union_stack_field":
            stack, member, field = node["value"]
            return self.layout.union_stack(stack).member(member).last.place(field)
        if kind == "access_field":
            places = self.header(node["left"]).places()
            return places[integer(node["right"], 0, len(places) - 1, "a field's position")]
        raise UnsupportedError("operand", kind)

    def header(self, node: Json) -> Header:
        node = unwrap(node)
        kind = node["op"] if "op" in node else node["type"]
        if kind == "header":
            return self.layout.header(node["value"])
        if kind == "dereference_header_stack":
            return self.stack(node["left"]).at(self.value(node["right"]).index)
        raise UnsupportedError("header operand", kind)

    def stack(self, node: Json) -> Stack:
        return self.layout.stack(unwrap(node)["value"])

    def union_stack(self, node: Json) -> UnionStack:
        return self.layout.union_stack(unwrap(node)["value"])

    def counted(self, node: Json) -> Stack:
        """A stack of either kind, for its size and its `next` alone."""
        if unwrap(node)["type"] == "header_union_stack":
            return next(iter(self.union_stack(node).members.values()))
        return self.stack(node)

    def union(self, node: Json) -> list[Header]:
        return named(self.layout.unions, unwrap(node)["value"], "header union")

    def _operation(self, node: Json, need: int | None) -> Value:
        arithmetic = self.arithmetic
        operator, left, right = node["op"], node.get("left"), node.get("right")
        # Equal to the document's string, but ours: it is about to become C.
        operator = next((o for o in (*OPERATOR_NAMES, *COMPARISONS) if o == operator), operator)
        if operator in OPERATOR_NAMES:
            b = self.value(right, need)
            left_need = need
            if operator == "&" and b.low >= 0:
                left_need = min(b.high.bit_length(), b.bits if need is None else need)
            a = arithmetic.constant(0) if left is None else self.value(left, left_need)
            return arithmetic.ring(operator, a, b, need)
        if operator in COMPARISONS:
            return arithmetic.compare(operator, self.value(left), self.value(right))
        match operator:
            case "<<":
                return arithmetic.ring("<<", self.value(left, need), self.value(right), need)
            case ">>":
                shifted = self.value(left)
                if shifted.is_big and (need or 65) <= 64 and (code := self._word_at(node, "0")):
                    return Value(code, 0, ones(64))
                return arithmetic.shift_right(shifted, self.value(right))
            case "~":
                return arithmetic.ring("-", arithmetic.constant(-1), self.value(right, need), need)
            case "and":
                return boolean(f"{self.value(left).truth} && {self.value(right).truth}")
            case "or":
                return boolean(f"{self.value(left).truth} || {self.value(right).truth}")
            case "not":
                return boolean(f"!{self.value(right).truth}")
            case "d2b" | "b2d":
                return boolean(self.value(right).truth)
            case "?":
                condition = self.value(node["cond"])
                return arithmetic.choose(condition, self.value(left, need), self.value(right, need))
            case "two_comp_mod" | "sat_cast" | "usat_cast":
                return self._cast(operator, left, self.constant(right, 1, MAX_WIDTH, "a width"))
            case "valid":
                return boolean(self.header(right).valid)
            case "valid_union":
                return boolean(" || ".join(["0", *(member.valid for member in self.union(right))]))
            case "size_stack" | "last_stack_index":
                stack = self.counted(right)
                count = Value(stack.next, 0, len(stack.elements))
                offset = arithmetic.constant(0 if operator == "size_stack" else 1)
                return arithmetic.ring("-", count, offset)
            case "access_field":
                return self.read(self.place(node))
        raise UnsupportedError("operator", operator)

    def _word_at(self, node: Json, start: str) -> str | None:
        """64 bits of a field under shifts and masks, from bit `start`, with no `big` on the way."""
        node = unwrap(node)
        if node.get("op") == ">>":
            count = self.value(node["right"])
            if 0 <= count.low <= count.high <= MAX_WIDTH:
                return self._word_at(node["left"], f"{start} + (u64){count.small}")
        elif node.get("op") == "&":
            left, right = (self._word_at(node[side], start) for side in ("left", "right"))
            return left and right and f"({left} & {right})"
        elif node.get("type") == "hexstr":
            if (mask := hexadecimal(node["value"])) == ones(mask.bit_length()):
                return f"ones_at({mask.bit_length()}, {start})"
        elif node.get("type") == "field" and not (place := self.place(node)).field.signed:
            copy = f"(const u64[]){{{', '.join(place.words) or 0}}}"
            return f"word_at({copy}, {words_for(place.field.width)}, {start})"
        return None

    def _cast(self, operator: str, operand: Json, width: int) -> Value:
        if operator == "two_comp_mod":
            return self.arithmetic.as_signed(self.value(operand, width), width)
        if operator == "usat_cast":
            return self.arithmetic.clamp(self.value(operand), 0, ones(width))
        return self.arithmetic.clamp(self.value(operand), ~ones(width - 1), ones(width - 1))
