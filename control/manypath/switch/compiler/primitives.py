"""Primitive calls, the statements of actions, as C."""

from manypath.switch.compiler.document import Json, named
from manypath.switch.compiler.expressions import Expressions, unwrap
from manypath.switch.compiler.externs import Array, Externs
from manypath.switch.compiler.layout import Header, Stack
from manypath.switch.compiler.widths import words_for
from manypath.switch.errors import ProgramError, UnsupportedError


class Primitives:
    def __init__(self, expressions: Expressions, externs: Externs) -> None:
        self._expressions = expressions
        self._arithmetic = expressions.arithmetic
        self._externs = externs

    def block(self, calls: Json) -> list[str]:
        """The statements of an action. A loop that goes on too long ends the action."""
        lines = ["u32 turns = 0;"]
        for position, call in enumerate(calls):
            if call["op"] in ("_jump", "_jump_if_zero"):
                *conditions, target = call["parameters"]
                step = self._expressions.constant(target, 0, 1 << 31, "a jump's target")
                guards = "".join(f"if (!{self._expressions.value(c).truth}) " for c in conditions)
                statement = f"{guards}goto step{min(step, len(calls))};"
                if step <= position:
                    statement = f"if (++turns > MAX_STEPS) return; {statement}"
            else:
                statement = self.statement(call)
            lines.append(f"step{position}: {{ {statement} }}")
        return [*lines, f"step{len(calls)}:;"]

    def statement(self, call: Json) -> str:
        expressions = self._expressions
        match call["op"], call["parameters"]:
            case "assign" | "assign_VL" | "modify_field", [target, source]:
                return expressions.assign(expressions.place(target), source)
            case "exit", _:
                return "pass->exited = true;"  # as on BMv2, the action still runs to its end
            case "no_op" | "log_msg", _:
                return ""
            case "mark_to_drop" | "drop", _:
                metadata = expressions.layout.header("standard_metadata")
                port = self._arithmetic.load("pass->pipeline->drop_port", 32)
                no_group = expressions.write(
                    metadata.place("mcast_grp"), self._arithmetic.constant(0)
                )
                return expressions.write(metadata.place("egress_spec"), port) + no_group
            case "truncate", [length]:
                limit = expressions.value(length).index
                return f"u64 limit = {limit}; pass->truncate_to = MIN(pass->truncate_to, limit);"
        for translate in (self._header_statement, self._state_statement, self._request):
            statement = translate(call["op"], call["parameters"])
            if statement is not None:
                return statement
        raise UnsupportedError("primitive", call["op"])

    def _header_statement(self, name: Json, parameters: Json) -> str | None:
        expressions = self._expressions
        match name, parameters:
            case "add_header", [operand]:
                header = expressions.header(operand)
                clear = " ".join(f"{word} = 0;" for word in header.words)
                grow = f"pass->length += {header.size_bytes};"
                return f"if (!{header.valid}) {{ {clear} {header.mark_valid()} {grow} }}"
            case "remove_header", [operand]:
                header = expressions.header(operand)
                shrink = f"pass->length -= {header.size_bytes};"
                return f"if ({header.valid}) {{ {shrink} w[{header.start}] = 0; }}"
            case "assign_header" | "copy_header", [target, source]:
                return _copy_headers([expressions.header(target)], [expressions.header(source)])
            case "assign_union", [target, source]:
                return _copy_headers(expressions.union(target), expressions.union(source))
            case "assign_header_stack", [target, source]:
                to, origin = expressions.stack(target), expressions.stack(source)
                return f"{to.next} = {origin.next}; {_copy_headers(to.elements, origin.elements)}"
            case "assign_union_stack", [target, source]:
                sides = [expressions.union_stack(side).elements for side in (target, source)]
                count = f"{expressions.counted(target).next} = {expressions.counted(source).next};"
                return f"{count} {_copy_headers(*sides)}"
            case "push" | "pop", [operand, count] if (
                unwrap(operand)["type"] == "header_union_stack"
            ):
                stacks = list(expressions.union_stack(operand).members.values())
                places = expressions.constant(count, 0, 1 << 31, "a shift's count")
                return _shift_unions(stacks, places, forward=name == "push")
            case "push" | "pop", [operand, count]:
                stack = expressions.stack(operand)
                shape = f"{stack.symbol}, {len(stack.elements)}, {stack.elements[0].type.words}"
                shift = "stack_push" if name == "push" else "stack_pop"
                return f"{shift}(w, {shape}, &{stack.next}, {expressions.value(count).index});"
        return None

    def _state_statement(self, name: Json, parameters: Json) -> str | None:
        expressions, arithmetic, externs = self._expressions, self._arithmetic, self._externs
        match name, parameters:
            case "count", [counter, index]:
                array = named(externs.counters, counter["value"], "counter")
                count = "count_packet(&pass->pipeline->counters[cell], pass);"
                return self._at_cell(array, index, count)
            case "execute_meter", [meter, index, target]:
                array = named(externs.meters, meter["value"], "meter")
                colour = externs.meter_colour(meter["value"], "pass->pipeline->meters[cell]")
                store = expressions.write(expressions.place(target), arithmetic.load(colour, 2))
                return self._at_cell(array, index, store)
            case "register_read", [target, register, index]:
                array = named(externs.registers, register["value"], "register")
                value = arithmetic.load("*register_at(pass, cell)", array.width)
                store = expressions.write(expressions.place(target), value)
                return self._at_cell(array, index, store)
            case "register_write", [register, index, source]:
                array = named(externs.registers, register["value"], "register")
                value = expressions.value(source, array.width)
                store = arithmetic.store("*register_at(pass, cell)", array.width, value)
                cell = f"cell, 0, register_at(pass, cell), {8 * words_for(array.width)}"
                before, after = (f"TRACE(note(REGISTER_{x}, {cell}));" for x in ("BEFORE", "AFTER"))
                return self._at_cell(array, index, f"{before} {store} {after}")
            case "modify_field_with_hash_based_offset", [target, base, calculation, size]:
                call = named(externs.calculations, calculation["value"], "calculation")
                result = f"({self._word(base)} + (size ? {call} % size : 0))"
                store = expressions.write(expressions.place(target), arithmetic.load(result, 64))
                return f"u64 size = {self._word(size)}; {store}"
            case "modify_field_rng_uniform", [target, low, high]:
                value = arithmetic.load("random_between(pass->pipeline, low, high)", 64)
                store = expressions.write(expressions.place(target), value)
                bounds = f"u64 low = {self._word(low)}, high = {self._word(high)};"
                return f"{bounds} if (low <= high) {store}"
        return None

    def _request(self, name: Json, parameters: Json) -> str | None:
        """What the architecture does once the control has ended."""
        match name, parameters:
            case "clone_ingress_pkt_to_egress" | "clone_egress_pkt_to_egress", [session, fields]:
                group = f"FIRST_CLONE_GROUP | (u16){self._word(session)}"
                return (
                    f"pass->clone_group = {group}; pass->clone_list = {self._field_list(fields)};"
                )
            case "resubmit", [fields]:
                return f"pass->resubmit = {self._field_list(fields)};"
            case "recirculate", [fields]:
                return f"pass->recirculate = {self._field_list(fields)};"
            case "generate_digest", [_, digest]:
                identifier = self._expressions.constant(digest, 0, 1 << 31, "a digest's id")
                call = named(self._externs.digest_calls, identifier, "digest")
                return f"pass->digest_call = {call};"
        return None

    def _field_list(self, node: Json) -> int:
        identifier = self._expressions.constant(node, 0, 1 << 31, "a field list's id")
        return named(self._externs.field_lists, identifier, "field list")

    def _word(self, node: Json) -> str:
        return f"(u64){self._expressions.value(node, 64).small}"

    def _at_cell(self, array: Array, index: Json, statement: str) -> str:
        """As on BMv2, an index out of range does nothing."""
        cell = f"u64 cell = {array.start} + index * {words_for(array.width)};"
        position = self._expressions.value(index).index
        return f"u64 index = {position}; if (index < {array.size}) {{ {cell} {statement} }}"


def _shift_unions(stacks: list[Stack], places: int, *, forward: bool) -> str:
    """As on BMv2, the unions are swapped along and none is made invalid, so they come round."""
    size, following = len(stacks[0].elements), stacks[0].next
    lower = range(size - places)
    swaps = [
        f"swap_words(&w[{stack.elements[i].start}], &w[{stack.elements[i + places].start}], "
        f"{stack.elements[i].type.words});"
        for stack in stacks
        for i in (reversed(lower) if forward else lower)
    ]
    if forward:
        return " ".join([f"{following} = MIN({following} + {places}, {size});", *swaps])
    return " ".join([f"{following} -= MIN({following}, {places});", *swaps])


def _copy_headers(targets: list[Header], sources: list[Header]) -> str:
    statements = []
    for target, source in zip(targets, sources, strict=True):
        if list(target.type.fields.values()) != list(source.type.fields.values()):
            raise ProgramError("a header is assigned from one of another type")
        copy = " ".join(f"{a} = {b};" for a, b in zip(target.words, source.words, strict=True))
        statements.append(
            f"if ({source.valid}) {{ {copy} {target.mark_valid()} }} else w[{target.start}] = 0;"
        )
    return " ".join(statements)
