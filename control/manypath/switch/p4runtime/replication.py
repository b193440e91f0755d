"""Multicast groups and clone sessions."""

import struct
from collections.abc import Iterator

from finsy.proto import p4r
from grpc import StatusCode

from manypath.switch.native import PORT_COUNT, ProgramState
from manypath.switch.p4runtime.status import (
    RequestError,
    already_exists,
    invalid,
    not_found,
    unimplemented,
)
from manypath.switch.p4runtime.wire import to_int

FIRST_CLONE_GROUP = 32768  # as in pipeline.h


class Replication:
    def __init__(self, native: ProgramState) -> None:
        self._native = native
        self._groups: dict[int, p4r.PacketReplicationEngineEntry] = {}

    def write(self, change: int, entry: p4r.PacketReplicationEngineEntry) -> None:
        base, identifier, name = _identify(entry)
        if not identifier:
            raise invalid(f"0 is not the id of a {name}")
        group = base + identifier
        if change == p4r.Update.INSERT and group in self._groups:
            raise already_exists(f"{name} {identifier}")
        if change != p4r.Update.INSERT and group not in self._groups:
            raise not_found(f"{name} {identifier}")
        if change == p4r.Update.DELETE:
            replicas = []
            del self._groups[group]
        else:
            session = entry.clone_session_entry
            if session.class_of_service or session.packet_length_bytes:
                raise unimplemented("a clone session's class of service or truncation")
            source = session if base else entry.multicast_group_entry
            replicas = sorted((replica.instance, _port(replica)) for replica in source.replicas)
            if len(set(replicas)) < len(replicas):
                raise invalid("a replica is listed twice")
            self._groups[group] = entry
        pairs = b"".join(struct.pack("<2I", port, instance) for instance, port in replicas)
        self._native.runtime.mp_group_write(self._native.pointer, group, pairs, len(replicas))

    def read(self, query: p4r.PacketReplicationEngineEntry) -> Iterator[p4r.Entity]:
        base, identifier, name = _identify(query)
        if identifier and base + identifier not in self._groups:
            raise not_found(f"{name} {identifier}")
        for group in [base + identifier] if identifier else self._groups:
            if base < group < base + FIRST_CLONE_GROUP:
                yield p4r.Entity(packet_replication_engine_entry=self._groups[group])

    def entities(self) -> list[p4r.Entity]:
        return [p4r.Entity(packet_replication_engine_entry=e) for e in self._groups.values()]


def _identify(entry: p4r.PacketReplicationEngineEntry) -> tuple[int, int, str]:
    if entry.HasField("clone_session_entry"):
        if entry.clone_session_entry.session_id >= FIRST_CLONE_GROUP:
            raise invalid(f"a clone session's id must be below {FIRST_CLONE_GROUP}")
        return FIRST_CLONE_GROUP, entry.clone_session_entry.session_id, "clone session"
    if not entry.HasField("multicast_group_entry"):
        raise invalid("neither a multicast group nor a clone session")
    if entry.multicast_group_entry.multicast_group_id >= FIRST_CLONE_GROUP:
        message = f"a multicast group's id must be below {FIRST_CLONE_GROUP}"
        raise RequestError(StatusCode.OUT_OF_RANGE, message)
    return 0, entry.multicast_group_entry.multicast_group_id, "multicast group"


def _port(replica: p4r.Replica) -> int:
    if not replica.HasField("egress_port") and not replica.port:
        raise invalid("a replica has no port")
    port = to_int(replica.port, 32) if replica.port else replica.egress_port
    if port >= PORT_COUNT:
        raise invalid(f"a replica's port must be below {PORT_COUNT}")
    return port
