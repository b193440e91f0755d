"""Actions, tables and the flow of the ingress and egress controls, as C."""

import graphlib
from itertools import accumulate

from manypath.switch.compiler.document import Json, hexadecimal, integer, named, within
from manypath.switch.compiler.expressions import Expressions
from manypath.switch.compiler.externs import Externs, function
from manypath.switch.compiler.layout import VALID, Place
from manypath.switch.compiler.primitives import Primitives
from manypath.switch.compiler.tables import (
    TOP_PRIORITY,
    Action,
    Choice,
    FixedEntry,
    Key,
    Match,
    Table,
    prefix_mask,
)
from manypath.switch.compiler.widths import MAX_WIDTH, ones, words_for
from manypath.switch.errors import ProgramError, UnsupportedError

MATCH_KINDS = {
    "exact": "exact",
    "lpm": "lpm",
    "ternary": "ternary",
    "optional": "ternary",
    "range": "range",
}
_ACTED = "TRACE(note_fields(pass, ACTED, 0, 0)); if (pass->exited) return;"
_OF_ENTRY = (
    "bool hit = entry; const struct choices *choices = hit ? entry->choices : table->on_miss;"
)


class Controls:
    def __init__(self, document: Json, expressions: Expressions, externs: Externs) -> None:
        self._expressions = expressions
        self._externs = externs
        self.code: list[str] = []
        self.tables: list[Table] = []
        self._actions: dict[Json, Action] = {}
        for number, item in enumerate(document["actions"]):
            with within("action", item["name"]):
                self._actions[item["id"]] = self._add_action(number, item)
        pipelines = {item["name"]: item for item in document["pipelines"]}
        for name in ("ingress", "egress"):
            with within(name):
                self._add_control(name, named(pipelines, name, "control"))

    def _add_action(self, number: int, item: Json) -> Action:
        widths = tuple(
            integer(parameter["bitwidth"], 1, MAX_WIDTH, "a parameter's width")
            for parameter in item["runtime_data"]
        )
        scope = Expressions(self._expressions.layout, self._expressions.arithmetic, widths)
        body = Primitives(scope, self._externs).block(item["primitives"])
        signature = f"void action{number}(struct pass *pass, const u64 *arguments)"
        self.code.append(function(signature, body))
        return Action(number, str(item["name"]), widths)

    def _add_control(self, name: str, control: Json) -> None:
        for call in control.get("action_calls", []):
            raise UnsupportedError("action call", call["name"])
        selectors = {}
        for profile in control.get("action_profiles", []):
            with within("action profile", profile["name"]):
                selector = profile.get("selector")
                selectors[profile["name"]] = self._externs.add_hash(selector) if selector else None

        nodes = [*control["tables"], *control["conditionals"]]
        labels = {node["name"]: f"node{i}" for i, node in enumerate(nodes)}
        if len(labels) < len(nodes):
            raise ProgramError("two tables or conditions share a name")
        flow = _Flow(labels)
        body = [flow.go_to(None, control["init_table"])]
        for number, item in enumerate(control["tables"]):
            with within("table", item["name"]):
                body += [f"node{number}: {{", *self._apply(item, number, selectors, flow), "}"]
        for number, item in enumerate(control["conditionals"], len(control["tables"])):
            with within("condition", item["name"]):
                test = self._expressions.value(item["expression"]).truth
                yes, no = (
                    flow.go_to(item["name"], item[key]) for key in ("true_next", "false_next")
                )
                noted = f"TRACE(note(TESTED, {number}, (bool)({test}), NULL, 0));"
                body.append(f"node{number}: {noted} if ({test}) {yes} else {no}")
        flow.refuse_loops()
        self.code.append(function(f"void {name}(struct pass *pass)", body))

    def _apply(
        self, item: Json, number: int, selectors: dict[Json, str | None], flow: "_Flow"
    ) -> list[str]:
        if item["type"] not in ("simple", "indirect", "indirect_ws"):
            raise UnsupportedError("table implementation", item["type"])
        places = [self._expressions.layout.place(key["target"]) for key in item["key"]]
        table = self._add_table(item, places)
        following = item["next_tables"]
        on_outcome = "__HIT__" in following or "__MISS__" in following
        if (only := _only_call(table, item)) and not on_outcome:
            then = flow.go_to(item["name"], following.get(only.name))
            return [
                f"TRACE(note(LOOKED_UP, {number}, 0, (u64[3]){{{only.number}}}, 24));",
                f"action{only.number}(pass, NULL); {_ACTED} {then}",
            ]
        lines = [f"struct table *table = &pass->pipeline->tables[{table.index}];"]
        is_counted = item.get("with_counters") or item.get("support_timeout")
        if not table.key_words:
            lines += ["tread(pass->footprint, table);", "struct entry *entry = NULL;", _OF_ENTRY]
        elif table.fits_index and not (is_counted or item.get("direct_meters")):
            lines += self._find_in_index(table, places)
        else:
            lines += [*self._look_up(table, places), _OF_ENTRY]
            lines += ["if (hit) record_hit(entry, pass);"] if is_counted else []
        if item.get("direct_meters"):
            target = self._expressions.layout.place(
                self._externs.meter_result(item["direct_meters"])
            )
            colour = self._externs.meter_colour(item["direct_meters"], "*entry->meter")
            value = self._expressions.arithmetic.load(colour, 2)
            lines.append(f"if (hit) {self._expressions.write(target, value)}")

        choose = "first_choice(choices)"
        if item["type"] == "indirect_ws":
            call = named(selectors, item["action_profile"], "action profile") or "0"
            choose = f"hit ? select_choice(choices, {call}, pass->pipeline->port_up) : {choose}"
        lines += [f"const u64 *choice = {choose};", "if (hit) tread(pass->footprint, choice);"]
        lines.append(f"TRACE(note_choice({number}, hit, choices, choice));")
        lines.append("if (choice) switch (choice[CHOICE_ACTION]) {")

        for name, action in table.actions.items():
            then = "break;" if on_outcome else flow.go_to(item["name"], following.get(name))
            call = f"action{action.number}(pass, choice + CHOICE_PARAMETERS);"
            lines.append(f"  case {action.number}: {call} {_ACTED} {then}")
        lines.append("}")
        if on_outcome:
            hit, miss = (
                flow.go_to(item["name"], following.get(k)) for k in ("__HIT__", "__MISS__")
            )
            return [*lines, f"if (hit) {hit} else {miss}"]
        return [*lines, flow.go_to(item["name"], item.get("base_default_next"))]

    def _find_in_index(self, table: Table, places: list[Place]) -> list[str]:
        starts = [0, *accumulate(key.width for key in table.keys)][:-1]
        parts = zip(_key_words(table, places), starts, strict=True)
        word = " | ".join(f"(u64)({each}) << {start}" for each, start in parts)
        return [
            f"static const u8 places[] = {{{', '.join(map(str, starts))}}};",
            f"struct found found = index_find(table, {word}, {len(starts)}, places,",
            "                                pass->footprint);",
            "bool hit = found.hit; const struct choices *choices = found.choices;",
        ]

    def _look_up(self, table: Table, places: list[Place]) -> list[str]:
        words, tests = _key_words(table, places), []
        for key, place in zip(table.keys, places, strict=True):
            if key.kind == "range":
                at, size = key.shift // 64, place.field.words
                tests.append(f"at_most(low + {at}, key + {at}, {size})")
                tests.append(f"at_most(key + {at}, high + {at}, {size})")
        in_range = f"in_range{table.index}" if tests else "NULL"
        if tests:
            signature = f"static bool {in_range}(const u64 *key, const u64 *low, const u64 *high)"
            self.code.append(f"{signature} {{ return {' && '.join(tests)}; }}")
        return [
            f"const u64 key[] = {{{', '.join(words)}}};",
            f"struct entry *entry = table_lookup(table, key, {table.key_words}, {in_range},",
            "                                   pass->footprint);",
        ]

    def _add_table(self, item: Json, places: list[Place]) -> Table:
        keys, shift = [], 0
        for key, place in zip(item["key"], places, strict=True):
            if key["match_type"] not in MATCH_KINDS:
                raise UnsupportedError("match kind", key["match_type"])
            width = place.field.width
            mask = ones(width) & (-1 if key.get("mask") is None else hexadecimal(key["mask"]))
            keys.append(Key(MATCH_KINDS[key["match_type"]], width, shift, mask))
            shift += 64 * words_for(width)
        actions = [named(self._actions, number, "action") for number in item["action_ids"]]
        size = integer(item["max_size"], 0, 1 << 31, "its size")
        table = Table(len(self.tables), str(item["name"]), keys, {a.name: a for a in actions}, size)
        self.tables.append(table)
        if "default_entry" in item:
            table.default = self._choice(table, item["default_entry"])
        for entry in item.get("entries", []):
            priority = integer(entry.get("priority", 0), 0, TOP_PRIORITY, "an entry's priority")
            choice = self._choice(table, entry["action_entry"])
            match = _fixed_match(keys, entry["match_key"])
            priority = TOP_PRIORITY - priority if table.has_priorities else 0
            table.fixed_entries.append(FixedEntry(match, priority, choice))
        return table

    def _choice(self, table: Table, item: Json) -> Choice:
        action = named(self._actions, item["action_id"], "action")
        if table.actions.get(action.name) is not action:
            raise ProgramError(f"{action.name!r:.80} is not one of its actions")
        arguments = [hexadecimal(text) for text in item.get("action_data", [])]
        return Choice(action, action.pack(arguments))


class _Flow:
    """The jumps between the nodes of one control."""

    def __init__(self, labels: dict[Json, str]) -> None:
        self._labels = labels
        self._order: graphlib.TopologicalSorter[Json] = graphlib.TopologicalSorter()

    def go_to(self, source: Json, target: Json) -> str:
        if target is None:
            return "return;"
        self._order.add(target, source)
        return f"goto {named(self._labels, target, 'table or condition')};"

    def refuse_loops(self) -> None:
        try:
            self._order.prepare()
        except graphlib.CycleError as error:
            raise UnsupportedError("loop through", error.args[1][0]) from error


def _key_words(table: Table, places: list[Place]) -> list[str]:
    words = []
    for key, place in zip(table.keys, places, strict=True):
        # As on BMv2, a key in an invalid header is zero, whatever the field holds.
        guard = "1" if place.field is VALID else place.header.valid
        for i, word in enumerate(place.words):
            words.append(f"{guard} ? {word} & {key.mask >> 64 * i & ones(64):#x}ULL : 0")
    return words


def _only_call(table: Table, item: Json) -> Action | None:
    """p4c wraps each run of statements in a table that can do nothing else, and needs no look."""
    if table.keys or not table.default or table.default.action.words:
        return None
    return table.default.action if item["default_entry"].get("action_const") else None


def _fixed_match(keys: list[Key], items: Json) -> Match:
    masks = values = lows = highs = 0
    for key, item in zip(keys, items, strict=True):
        full = ones(key.width)
        if key.kind == "range":
            lows |= (hexadecimal(item["start"]) & full) << key.shift
            highs |= (hexadecimal(item["end"]) & full) << key.shift
            continue
        mask = hexadecimal(item["mask"]) & full if "mask" in item else full
        if key.kind == "lpm":
            length = integer(item["prefix_length"], 0, key.width, "a prefix length")
            mask = prefix_mask(length, key.width)
        masks |= mask << key.shift
        values |= (hexadecimal(item["key"]) & full) << key.shift
    return Match(masks, values, lows, highs)
