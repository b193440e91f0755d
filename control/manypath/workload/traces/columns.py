"""Many protobuf messages of one type, parsed at once into a column for each field.

Messages that are joined end to end parse as one, whose fields repeat. A mark in every field
between them shows whose each value is. That is five times as fast as a loop over the messages.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from manypath.arrays import Ints

_MARK_NUMBER, _MARK_BYTES = 0x5A17_C3E9_0B64_D2F1, b"\xff\xfe\x00 next"
_Field = descriptor_pb2.FieldDescriptorProto


class Column(NamedTuple):
    """All the values of one field."""

    owner: Ints
    values: Ints
    """For a field of bytes, places in `distinct`."""
    distinct: list[bytes]

    def of_each(self, count: int, absent: int = 0) -> Ints:
        """For a field that does not repeat."""
        values = np.full(count, absent)
        values[self.owner] = self.values
        return values


class Columns:
    """Reads the fields that it is given by name and number. Whole numbers must be varints."""

    def __init__(self, numbers: Mapping[str, int], texts: Mapping[str, int]) -> None:
        file = descriptor_pb2.FileDescriptorProto(name="columns.proto", syntax="proto3")
        message = file.message_type.add(name="Columns")
        for fields, kind in ((numbers, _Field.TYPE_INT64), (texts, _Field.TYPE_BYTES)):
            for name, number in fields.items():
                message.field.add(name=name, number=number, type=kind, label=_Field.LABEL_REPEATED)
        pool = descriptor_pool.DescriptorPool()
        pool.Add(file)
        self._message: Any = message_factory.GetMessageClass(pool.FindMessageTypeByName("Columns"))
        self._numbers, self._texts = numbers, texts
        marks = dict.fromkeys(numbers, (_MARK_NUMBER,)) | dict.fromkeys(texts, (_MARK_BYTES,))
        self._mark: bytes = self._message(**marks).SerializeToString()

    def read(self, records: Sequence[bytes]) -> dict[str, Column] | None:
        """None where one of the records is damaged."""
        try:
            parsed = self._message.FromString(self._mark.join(records))
        except DecodeError:
            return None
        columns, marks = {}, max(len(records) - 1, 0)
        for name in (*self._numbers, *self._texts):
            field = getattr(parsed, name)
            is_bare = len(field) == marks
            items = [] if is_bare else field[:]
            places = defaultdict[bytes, int](itertools.count(-1).__next__)
            mark = places[_MARK_BYTES] if name in self._texts else _MARK_NUMBER
            numbers = map(places.__getitem__, items) if name in self._texts else items
            values = np.fromiter(numbers, np.int64, len(items))
            kept = np.flatnonzero(values != mark)
            if not is_bare and len(values) - len(kept) != marks:
                return None
            columns[name] = Column(kept - np.arange(len(kept)), values[kept], list(places)[1:])
        return columns

    def first_damaged(self, records: Sequence[bytes]) -> int:
        """Its place, where `read` gave None."""
        return next((place for place, each in enumerate(records) if not self.read([each])), 0)
