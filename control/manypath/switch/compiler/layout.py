"""Where each field lives in a packet's array of 64-bit words, `w` in the generated C.

Metadata comes first. A header is its validity word, its fields, and the length in bits of
its varbit if it has one. A field holds its unsigned bit pattern; a signed one has a word more.
"""

from dataclasses import dataclass

from manypath.switch.compiler.document import Json, integer, named, within
from manypath.switch.compiler.widths import MAX_WIDTH, ones, words_for
from manypath.switch.errors import ProgramError, UnsupportedError

MAX_WORDS = 1 << 16

# In the order of enum standard_field in pipeline.h.
STANDARD_FIELDS = (
    "ingress_port", "egress_spec", "egress_port", "instance_type", "packet_length",
    "enq_timestamp", "enq_qdepth", "deq_timedelta", "deq_qdepth", "ingress_global_timestamp",
    "egress_global_timestamp", "mcast_grp", "egress_rid", "checksum_error", "parser_error",
    "priority",
)  # fmt: skip


@dataclass(frozen=True)
class Field:
    offset: int
    width: int  # the most it can hold, for a varbit
    signed: bool = False
    variable: bool = False

    @property
    def words(self) -> int:
        return words_for(self.width)


VALID = Field(0, 1)


@dataclass(frozen=True)
class HeaderType:
    fields: dict[str, Field]
    words: int
    fixed_bits: int
    varbit: Field | None

    @property
    def max_bytes(self) -> int:
        return (self.fixed_bits + (self.varbit.width if self.varbit else 0) + 7) // 8


@dataclass(frozen=True)
class Header:
    """A header instance; `start` is C, since a stack's element may be chosen at run time."""

    type: HeaderType
    start: str
    metadata: bool = False
    rivals: tuple[str, ...] = ()  # the starts of the other members of its union

    @property
    def valid(self) -> str:
        return "1" if self.metadata else f"w[{self.start}]"

    @property
    def words(self) -> list[str]:
        """One by one, since a call of `memcpy` would keep all the fields out of registers."""
        return [f"w[{self.start} + {i}]" for i in range(self.type.words)]

    @property
    def varbit_length(self) -> str:
        return f"w[{self.start} + {self.type.words - 1}]"

    @property
    def size_bytes(self) -> str:
        fixed = self.type.fixed_bits // 8
        return f"({fixed} + {self.varbit_length} / 8)" if self.type.varbit else str(fixed)

    def mark_valid(self) -> str:
        return f"w[{self.start}] = 1;" + "".join(f" w[{rival}] = 0;" for rival in self.rivals)

    def place(self, name: Json) -> "Place":
        return Place(self, VALID if name == "$valid$" else named(self.type.fields, name, "field"))

    def places(self) -> list["Place"]:
        return [Place(self, field) for field in self.type.fields.values()]


@dataclass(frozen=True)
class Place:
    header: Header
    field: Field

    @property
    def index(self) -> str:
        return f"{self.header.start} + {self.field.offset}"

    @property
    def words(self) -> list[str]:
        return [f"w[{self.index} + {i}]" for i in range(self.field.words)]

    @property
    def unwrapped(self) -> str:
        """Set while a signed field reads as unsigned.

        BMv2 does not wrap a value that fits the width: 219, from a register or from action data,
        stays 219 in an int<8>.
        """
        return f"w[{self.index} + {self.field.words}]"

    def write_bits(self) -> str:
        """C that appends the field to the writer `out`."""
        if self.field.variable:
            return f"write_wide(&out, &w[{self.index}], {self.header.varbit_length});"
        if self.field.width > 64:
            return f"write_wide(&out, &w[{self.index}], {self.field.width});"
        return f"write_64(&out, w[{self.index}], {self.field.width});"


@dataclass(frozen=True)
class Stack:
    symbol: str  # a C array of the elements' starts, then that of a spare header
    elements: list[Header]
    next: str

    def at(self, index: str) -> Header:
        """An index out of range gives the spare header, which is never emitted."""
        slot = f"{self.symbol}[stack_slot({index}, {len(self.elements)})]"
        return Header(self.elements[0].type, slot)

    @property
    def last(self) -> Header:
        return self.at(f"{self.next} - 1")


@dataclass(frozen=True)
class UnionStack:
    """A stack for each member of the union. They share their `next`."""

    members: dict[str, Stack]

    @property
    def elements(self) -> list[Header]:
        return [header for stack in self.members.values() for header in stack.elements]

    def member(self, name: Json) -> Stack:
        return named(self.members, name, "member of the union")

    def rivals(self, name: Json, index: str) -> tuple[str, ...]:
        return tuple(s.at(index).start for other, s in self.members.items() if other != name)


class Layout:
    def __init__(self, document: Json) -> None:
        self.words = 1  # word 0 takes the standard fields that a program lacks
        self.headers: dict[str, Header] = {}
        self.stacks: dict[str, Stack] = {}
        self.unions: dict[str, list[Header]] = {}
        self.union_stacks: dict[str, UnionStack] = {}
        self.declarations: list[str] = []

        types = {item["name"]: _header_type(item) for item in document["header_types"]}
        self._add_headers([item for item in document["headers"] if item["metadata"]], types)
        self.metadata_words = self.words
        self._add_headers([item for item in document["headers"] if not item["metadata"]], types)
        names = {item["id"]: item["name"] for item in document["headers"]}
        for item in document.get("header_unions", []):
            self._add_union(item["name"], [named(names, i, "header") for i in item["header_ids"]])
        for item in document.get("header_stacks", []):
            with within("header stack", item["name"]):
                elements = [self.header(named(names, i, "header")) for i in item["header_ids"]]
                self.stacks[item["name"]] = self._new_stack(elements)
        for item in document.get("header_union_stacks", []):
            with within("stack of header unions", item["name"]):
                self._add_union_stack(item, document)

    def header(self, name: Json) -> Header:
        return named(self.headers, name, "header")

    def stack(self, name: Json) -> Stack:
        return named(self.stacks, name, "header stack")

    def union_stack(self, name: Json) -> UnionStack:
        return named(self.union_stacks, name, "stack of header unions")

    def place(self, reference: Json) -> Place:
        header, field = reference
        return self.header(header).place(field)

    def standard_fields(self) -> str:
        """The initialiser of struct program's `standard`."""
        header = self.header("standard_metadata")
        slots = []
        for name in STANDARD_FIELDS:
            field = header.type.fields.get(name)
            if field is None:
                slots.append("{0, 0}")
            else:
                slots.append(f"{{{header.place(name).index}, {ones(min(field.width, 64))}ULL}}")
        return "{" + ", ".join(slots) + "}"

    def _allocate(self, words: int) -> str:
        start = self.words
        self.words = integer(start + words, 1, MAX_WORDS, "the number of words in all headers")
        return str(start)

    def _add_headers(self, items: list[Json], types: dict[str, HeaderType]) -> None:
        for item in items:
            with within("header", item["name"]):
                kind = named(types, item["header_type"], "header type")
                if kind.fixed_bits % 8 and not item["metadata"]:
                    raise ProgramError("its size is not a whole number of bytes")
                start = self._allocate(kind.words)
                self.headers[item["name"]] = Header(kind, start, bool(item["metadata"]))

    def _add_union(self, name: str, member_names: list[str]) -> None:
        starts = [self.header(member).start for member in member_names]
        for member in member_names:
            header = self.header(member)
            rivals = tuple(start for start in starts if start != header.start)
            self.headers[member] = Header(header.type, header.start, header.metadata, rivals)
        self.unions[name] = [self.header(member) for member in member_names]

    def _add_union_stack(self, item: Json, document: Json) -> None:
        types = {kind["name"]: kind["headers"] for kind in document["header_union_types"]}
        by_id = {union["id"]: self.unions[union["name"]] for union in document["header_unions"]}
        names = [name for name, _ in named(types, item["union_type"], "header union type")]
        unions = [named(by_id, i, "header union") for i in item["header_union_ids"]]
        if not names or not unions:
            raise ProgramError("it is empty")
        columns = zip(names, zip(*unions, strict=True), strict=True)
        next_word = f"w[{self._allocate(1)}]"
        members = {name: self._new_stack(list(column), next_word) for name, column in columns}
        self.union_stacks[item["name"]] = UnionStack(members)

    def _new_stack(self, elements: list[Header], next_word: str | None = None) -> Stack:
        kind = elements[0].type
        if any(element.type != kind for element in elements):
            raise ProgramError("its elements differ in type")
        symbol = f"stack{len(self.declarations)}"
        starts = [*(element.start for element in elements), self._allocate(kind.words)]
        self.declarations.append(f"static const u32 {symbol}[] = {{{', '.join(starts)}}};")
        return Stack(symbol, elements, next_word or f"w[{self._allocate(1)}]")


def _header_type(item: Json) -> HeaderType:
    with within("header type", item["name"]):
        if "length_exp" in item:
            raise UnsupportedError("P4_14 attribute", "length_exp")
        fixed_bits = sum(
            integer(width, 0, MAX_WIDTH, "a field's width")
            for _, width, *_ in item["fields"]
            if width != "*"
        )
        fields: dict[str, Field] = {}
        varbit = None
        words = 1
        for name, width, *flags in item["fields"]:
            if name in fields or (varbit and width == "*"):
                raise ProgramError(f"the field {name!r:.80} repeats a name, or is a second varbit")
            if any(flags[1:]):
                raise UnsupportedError("P4_14 saturating field", name)
            if width == "*":
                width = integer(item["max_length"], 1, MAX_WIDTH, "max_length") * 8 - fixed_bits
                width = integer(width, 1, MAX_WIDTH, "a varbit's width")
                fields[name] = varbit = Field(words, width, variable=True)
            else:
                fields[name] = Field(words, width, signed=any(flags) and width > 0)
            words += max(1, words_for(width)) + fields[name].signed
        return HeaderType(fields, words + bool(varbit), fixed_bits, varbit)
