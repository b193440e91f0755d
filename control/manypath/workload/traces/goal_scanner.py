"""GOAL's statements, from its text. A million messages are some 20 million words."""

import numpy as np

from manypath.arrays import Ints
from manypath.jit import allocating_kernel, inner

SEND, RECV, CALC, REQUIRES, IREQUIRES, NUM_RANKS, RANK, OPEN, CLOSE, WRONG = range(10)
WHAT, LINE, LABEL, VALUE, PEER, TAG, CPU, NIC = range(8)
"""A statement's columns. VALUE is a size, a time, a rank, or the label that is required."""
NO_LABEL = 0

_WORD, _NUMBER, _MARK = range(3)
_BASIS, _PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)
_MOST_DIGITS = 18
_NEWLINE, _SPACE, _MINUS, _SLASH, _STAR, _COLON, _OPEN, _CLOSE, _TICK = b"\n -/*:{}`"
_ZERO, _NINE, _LOW_A, _LOW_Z, _UNDERSCORE = b"09az_"


def _hash(word: str) -> int:
    """FNV-1a, as `words` has it."""
    value = int(_BASIS)
    for byte in word.encode():
        value = (value ^ byte) * int(_PRIME) % 2**64
    return value - 2**64 * (value >= 2**63)


_SEND, _RECV, _CALC, _TO, _FROM = map(_hash, ("send", "recv", "calc", "to", "from"))
_REQUIRES, _IREQUIRES, _NUM_RANKS, _RANK = map(
    _hash, ("requires", "irequires", "num_ranks", "rank")
)
_TAG, _CPU, _NIC, _BYTES, _BIG_BYTES = map(_hash, ("tag", "cpu", "nic", "b", "B"))


@allocating_kernel
def words(text: Ints, in_comment: bool) -> tuple[Ints, Ints, bool]:
    """Each word's class and value, and whether a comment is left open. The text ends a line."""
    classes, values = np.full(len(text) + 4, _MARK, np.int8), np.empty(len(text) + 4, np.int64)
    at = count = 0
    while at < len(text):
        byte, end = text[at], at + 1
        following = text[end] if end < len(text) else _NEWLINE
        values[count], is_kept = byte, True
        if byte == _NEWLINE:
            pass
        elif in_comment:
            in_comment, is_kept = not (byte == _STAR and following == _SLASH), False
            end += not in_comment
        elif byte == _SLASH and following == _STAR:
            in_comment, is_kept, end = True, False, end + 1
        elif byte == following and byte in (_SLASH, _TICK):  # or a fence from Markdown
            while text[end] != _NEWLINE:
                end += 1
            is_kept = False
        elif _is_digit(byte) or (byte == _MINUS and _is_digit(following)):
            number = np.int64(0 if byte == _MINUS else byte - _ZERO)
            while _is_digit(text[end]):
                number, end = 10 * number + text[end] - _ZERO, end + 1
            if end - at <= _MOST_DIGITS:
                classes[count], values[count] = _NUMBER, -number if byte == _MINUS else number
        elif _is_letter(byte):
            hashed, end = _BASIS, at
            while _is_letter(text[end]) or _is_digit(text[end]):
                hashed, end = (hashed ^ np.uint64(text[end])) * _PRIME, end + 1
            classes[count], values[count] = _WORD, np.int64(hashed)
        else:
            is_kept = not _NEWLINE - 1 <= byte <= _SPACE
        at, count = end, count + is_kept
    values[count : count + 4] = _NEWLINE
    return classes[: count + 4], values[: count + 4], in_comment


@inner
def _is_digit(byte: int) -> bool:
    return _ZERO <= byte <= _NINE


@inner
def _is_letter(byte: int) -> bool:
    return _LOW_A <= byte | _SPACE <= _LOW_Z or byte == _UNDERSCORE


@allocating_kernel
def statements(classes: Ints, values: Ints, line: int) -> Ints:
    """`[statement, column]`, of words that begin on `line`. It stops at one that is WRONG."""
    found = np.empty((len(classes), NIC + 1), np.int64)
    at = count = 0
    while at < len(classes) - 4:
        if _is(classes, values, at, _MARK, _NEWLINE):
            at, line = at + 1, line + 1
            continue
        row, count = found[count], count + 1
        row[:] = 0
        row[LINE], what, end = line, WRONG, at + 1
        if classes[at] == _MARK:
            what = OPEN if values[at] == _OPEN else CLOSE if values[at] == _CLOSE else WRONG
        elif classes[at] == classes[end] == _WORD and values[end] in (_REQUIRES, _IREQUIRES):
            if classes[at + 2] == _WORD:
                what, end = REQUIRES if values[end] == _REQUIRES else IREQUIRES, at + 3
                row[LABEL], row[VALUE] = values[at], values[at + 2]
        else:
            if classes[at] == _WORD and _is(classes, values, end, _MARK, _COLON):
                row[LABEL], at = values[at], at + 2
            if classes[at] == _WORD and classes[at + 1] == _NUMBER and values[at + 1] >= 0:
                word, row[VALUE], end = values[at], values[at + 1], at + 2
                if word in (_NUM_RANKS, _RANK) and row[LABEL] == NO_LABEL:
                    what = RANK if word == _RANK else NUM_RANKS
                elif word == _CALC:
                    what, end = CALC, _after_options(classes, values, end, row)
                elif (
                    word in (_SEND, _RECV)
                    and classes[end] == _WORD
                    and values[end] in (_BYTES, _BIG_BYTES)
                    and _is(classes, values, end + 1, _WORD, _TO if word == _SEND else _FROM)
                    and classes[end + 2] == _NUMBER
                ):
                    what, row[PEER] = SEND if word == _SEND else RECV, values[end + 2]
                    end = _after_options(classes, values, end + 3, row)
        row[WHAT], at = what, end
        if what == WRONG:
            break
    return found[:count].copy()


@inner
def _is(classes: Ints, values: Ints, at: int, wanted_class: int, wanted: int) -> bool:
    return bool(classes[at] == wanted_class and values[at] == wanted)


@inner
def _after_options(classes: Ints, values: Ints, at: int, row: Ints) -> int:
    while classes[at] == _WORD and classes[at + 1] == _NUMBER and values[at] in (_TAG, _CPU, _NIC):
        row[TAG if values[at] == _TAG else CPU if values[at] == _CPU else NIC] = values[at + 1]
        at += 2
    return at


@allocating_kernel
def find_labels(defined: Ints, wanted: Ints) -> tuple[Ints, int]:
    """The place of each wanted label, or -1. And the first place that repeats a label, or -1."""
    size = 2
    while size < 2 * len(defined):
        size *= 2
    slots, places = np.full(size, -1, np.int32), np.empty(len(wanted), np.int32)
    for place, label in enumerate(defined):
        if label != NO_LABEL:
            slot = _slot_of(slots, defined, label)
            if slots[slot] >= 0:
                return places, place
            slots[slot] = place
    for number, label in enumerate(wanted):
        places[number] = slots[_slot_of(slots, defined, label)]
    return places, -1


@inner
def _slot_of(slots: Ints, defined: Ints, label: int) -> int:
    slot = (label ^ label >> 32) & (len(slots) - 1)
    while slots[slot] >= 0 and defined[slots[slot]] != label:
        slot = (slot + 1) & (len(slots) - 1)
    return slot
