"""Counters and meters: the indirect arrays, and what direct ones share with them."""

import functools
import itertools
from collections.abc import Iterator, Mapping

from finsy.proto import p4r
from grpc import StatusCode

from manypath.switch.compiler.externs import Array
from manypath.switch.native import INDIRECT, NativePipeline, ProgramState
from manypath.switch.p4runtime import wire
from manypath.switch.p4runtime.schema import Schema
from manypath.switch.p4runtime.status import RequestError, by_id, invalid, selected, unimplemented

Rates = tuple[int, int, int, int]  # committed rate and burst, then peak rate and burst


def require_modify(change: int) -> None:
    if change != p4r.Update.MODIFY:
        raise invalid("counters and meters take MODIFY only")


def meter_rates(config: p4r.MeterConfig) -> Rates:
    rates = config.cir, config.cburst, config.pir, config.pburst
    if min(rates) < -1:  # -1 is BMv2's way to say unlimited
        raise invalid("a meter's rates and bursts cannot be negative")
    if max(config.cburst, config.pburst) >> 32 > 0:
        raise unimplemented("a burst above 2**32 - 1")
    if config.cir % (1 << 64) > config.pir % (1 << 64):
        raise invalid("a meter's committed rate cannot be above its peak rate")
    return rates


def meter_config(rates: Rates | None) -> p4r.MeterConfig | None:
    if rates is None:
        return None
    return p4r.MeterConfig(cir=rates[0], cburst=rates[1], pir=rates[2], pburst=rates[3])


def write_meter(native: ProgramState, table: int, cell: int, rates: Rates | None) -> None:
    values = rates or (0, 0, 0, 0)
    native.runtime.mp_meter_write(native.pointer, table, cell, rates is not None, *values)


def write_counter(native: NativePipeline, table: int, cell: int, data: p4r.CounterData) -> None:
    native.runtime.mp_counter_write(native.pointer, table, cell, data.byte_count, data.packet_count)


class Arrays:
    def __init__(self, schema: Schema, native: NativePipeline) -> None:
        self._schema = schema
        self._native = native
        self._rates: dict[int, Rates | None] = {}

    def write_counter(self, change: int, entry: p4r.CounterEntry) -> None:
        array = by_id(self._schema.counters, entry.counter_id, "indirect counter")
        require_modify(change)
        for index in _indices(entry, array):
            write_counter(self._native, INDIRECT, array.start + index, entry.data)

    def read_counters(self, query: p4r.CounterEntry) -> Iterator[bytes]:
        for counter_id, array in _arrays(self._schema.counters, query.counter_id, "counter"):
            indices = _indices(query, array)
            cells = self._native.read_counters(INDIRECT, array.start + indices.start, len(indices))
            yield from map(_encode_counter, itertools.repeat(counter_id), indices, cells)

    def write_meter(self, change: int, entry: p4r.MeterEntry) -> None:
        array = by_id(self._schema.meters, entry.meter_id, "indirect meter")
        require_modify(change)
        rates = meter_rates(entry.config) if entry.HasField("config") else None
        for index in _indices(entry, array):
            self._rates[array.start + index] = rates
            write_meter(self._native, INDIRECT, array.start + index, rates)

    def read_meters(self, query: p4r.MeterEntry) -> Iterator[p4r.Entity]:
        for meter_id, array in _arrays(self._schema.meters, query.meter_id, "meter"):
            for index in _indices(query, array):
                config = meter_config(self._rates.get(array.start + index))
                entry = p4r.MeterEntry(
                    meter_id=meter_id, index=p4r.Index(index=index), config=config
                )
                yield p4r.Entity(meter_entry=entry)


@functools.lru_cache(maxsize=1 << 14)  # most cells are unchanged since the last poll
def _encode_counter(counter_id: int, index: int, counts: tuple[int, int]) -> bytes:
    position = b"\x08" + wire.varint(counter_id) + wire.nested(2, b"\x08" + wire.varint(index))
    return wire.entity(wire.COUNTER_ENTRY, position + wire.counter_data(3, counts))


def _arrays(arrays: Mapping[int, Array], identifier: int, kind: str) -> list[tuple[int, Array]]:
    return selected({key: (key, array) for key, array in arrays.items()}, identifier, kind)


def _indices(entry: p4r.CounterEntry | p4r.MeterEntry, array: Array) -> range:
    if not entry.HasField("index"):
        return range(array.size)
    index = entry.index.index
    if index < 0:
        raise invalid("an index cannot be negative")
    if index >= array.size:
        raise RequestError(StatusCode.OUT_OF_RANGE, f"the array has {array.size} cells")
    return range(index, index + 1)
