"""BMv2's unbounded integer arithmetic, in the fixed sizes of number.h.

Each value carries bounds, and these choose its C type. Where only the low `need` bits of a
result will be used, it may be computed modulo 2**need, which keeps products and shifts small.
"""

from dataclasses import dataclass, replace

from manypath.switch.compiler.widths import MAX_WIDTH, ones, words_for
from manypath.switch.errors import UnsupportedError

MAX_BITS = 2 * MAX_WIDTH
OPERATOR_NAMES = {"+": "add", "-": "sub", "*": "mul", "&": "and", "|": "or", "^": "xor"}


def signed_bits(low: int, high: int) -> int:
    return 1 + max((~n if n < 0 else n).bit_length() for n in (low, high))


@dataclass(frozen=True)
class Value:
    """A C expression: a `big` if its bounds need more than 128 bits, or else an integer."""

    code: str
    low: int
    high: int
    bits_of: tuple[str, int, int] | None = None
    """Where it is a field from some bit upwards: the first word, the words, and that bit."""

    @property
    def bits(self) -> int:
        return signed_bits(self.low, self.high)

    @property
    def is_big(self) -> bool:
        return self.bits > 128

    @property
    def small(self) -> str:
        if self.bits_of:
            word, count, start = self.bits_of
            high, low = (f"word_at(&{word}, {count}, {start + skip})" for skip in (64, 0))
            return f"WIDE({high}, {low})"
        return f"big_narrow({self.code})" if self.is_big else f"(i128){self.code}"

    @property
    def big(self) -> str:
        return self.code if self.is_big else f"big_widen({self.code})"

    @property
    def index(self) -> str:
        """As a u64 that saturates."""
        return f"{'big' if self.is_big else 'small'}_index({self.code})"

    @property
    def truth(self) -> str:
        return f"(big_index({self.code}) != 0)" if self.is_big else f"({self.code} != 0)"


def boolean(code: str) -> Value:
    return Value(f"({code})", 0, 1)


class Arithmetic:
    """Builds values, and remembers how wide `big` has to be for them."""

    def __init__(self) -> None:
        self.big_words = 3

    def value(self, code: str, low: int, high: int, *, is_big: bool) -> Value:
        bits = signed_bits(low, high)
        if bits > MAX_BITS:
            raise UnsupportedError("intermediate result", f"of more than {MAX_BITS} bits")
        self.big_words = max(self.big_words, words_for(bits + 1))
        return Value(f"big_narrow({code})" if is_big and bits <= 128 else code, low, high)

    def constant(self, number: int) -> Value:
        if 0 <= number < 1 << 64:
            return Value(f"{number:#x}ULL", number, number)
        if signed_bits(number, number) <= 128:
            code = f"WIDE({number >> 64 & ones(64):#x}ULL, {number & ones(64):#x}ULL)"
            return Value(code, number, number)
        count = words_for(abs(number).bit_length())
        words = ", ".join(f"{abs(number) >> 64 * i & ones(64):#x}ULL" for i in range(count))
        code = f"big_load((const u64[]){{{words}}}, {count})"
        code = f"big_sub(big_widen(0), {code})" if number < 0 else code
        return self.value(code, number, number, is_big=True)

    def load(self, word: str, width: int) -> Value:
        """The unsigned number whose first word is the C lvalue `word`."""
        if width <= 64:
            return Value(word, 0, ones(width))
        whole = self.value(f"big_load(&{word}, {words_for(width)})", 0, ones(width), is_big=True)
        return _read_in_place(whole, (word, words_for(width), 0))

    @staticmethod
    def store(word: str, width: int, value: Value) -> str:
        if width <= 64:
            return f"{word} = (u64){value.small} & {ones(width):#x}ULL;"
        return f"big_store(&{word}, {width}, {value.big});"

    def ring(self, operator: str, a: Value, b: Value, need: int | None = None) -> Value:
        """An operator whose low result bits depend only on the low bits of `a`: + - * & | ^ <<."""
        low, high = _bounds(operator, a, b)
        mask = None
        if need is not None and signed_bits(low, high) > max(need + 1, 128):
            mask = self.constant(ones(need))
            low, high, is_big = 0, mask.high, mask.is_big
        else:
            # A result that fits comes out right even from operands that were cut short.
            is_big = signed_bits(low, high) > 128
        if operator == "<<":
            code = f"big_shl({a.big}, {b.index})" if is_big else f"small_shl({a.small}, {b.index})"
        elif is_big:
            code = f"big_{OPERATOR_NAMES[operator]}({a.big}, {b.big})"
        else:
            code = f"({a.small} {operator} {b.small})"
        if mask:
            code = f"big_and({code}, {mask.big})" if is_big else f"({code} & {mask.small})"
        return self.value(code, low, high, is_big=is_big)

    def shift_right(self, a: Value, count: Value) -> Value:
        least = min(max(count.low, 0), MAX_BITS)
        code = f"{'big' if a.is_big else 'small'}_shr({a.code}, {count.index})"
        value = self.value(code, min(a.low >> least, 0), max(a.high >> least, 0), is_big=a.is_big)
        if not a.bits_of or not count.low == count.high == least:
            return value
        word, words, start = a.bits_of
        return _read_in_place(value, (word, words, start + least))

    @staticmethod
    def compare(operator: str, a: Value, b: Value) -> Value:
        if a.is_big or b.is_big:
            return boolean(f"big_compare({a.big}, {b.big}) {operator} 0")
        return boolean(f"{a.small} {operator} {b.small}")

    def choose(self, condition: Value, a: Value, b: Value) -> Value:
        is_big = a.is_big or b.is_big
        first, second = (a.big, b.big) if is_big else (a.small, b.small)
        code = f"({condition.truth} ? {first} : {second})"
        return self.value(code, min(a.low, b.low), max(a.high, b.high), is_big=is_big)

    def as_signed(self, a: Value, width: int) -> Value:
        """The low `width` bits, read as two's complement."""
        sign = self.constant(1 << width - 1)
        pattern = self.ring("&", a, self.constant(ones(width)))
        return self.ring("-", self.ring("^", pattern, sign), sign)

    def clamp(self, a: Value, low: int, high: int) -> Value:
        operands = [a, self.constant(low), self.constant(high)]
        if any(operand.is_big for operand in operands):
            code = f"big_clamp({', '.join(operand.big for operand in operands)})"
            return self.value(code, low, high, is_big=True)
        return Value(f"small_clamp({', '.join(operand.code for operand in operands)})", low, high)


def _read_in_place(value: Value, bits_of: tuple[str, int, int]) -> Value:
    """A slice of a wide field then costs a shift, and not a copy of the whole."""
    value = replace(value, bits_of=bits_of)
    return value if value.is_big else replace(value, code=value.small)


def _bounds(operator: str, a: Value, b: Value) -> tuple[int, int]:
    if operator == "+":
        return a.low + b.low, a.high + b.high
    if operator == "-":
        return a.low - b.high, a.high - b.low
    if operator == "*":
        corners = [x * y for x in (a.low, a.high) for y in (b.low, b.high)]
        return min(corners), max(corners)
    if operator == "<<":
        most = MAX_BITS if b.low < 0 else min(b.high, MAX_BITS)
        return min(a.low << most, 0), max(a.high << most, 0)
    natural = [value.high for value in (a, b) if value.low >= 0]
    if operator == "&" and natural:
        return 0, min(natural)
    high = ones(max(a.bits, b.bits) - 1)
    return (0 if len(natural) == 2 else ~high), high
