"""A lossless network's pauses: their totals, the drops in spite of them, and deadlocks."""

import numpy as np
from numpy.typing import NDArray

from manypath.errors import ManypathError
from manypath.packetsim import native
from manypath.packetsim.ports.buffers import RESUME_OFFSET_BYTES
from manypath.packetsim.ports.deadlock import Wait, deadlocked_cycle
from manypath.packetsim.world import World
from manypath.text.units import format_time
from manypath.trial import DEADLOCK


class Pauses:
    """For a world whose transport has headroom."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._next_check_ps = 0

    def read(self) -> NDArray[np.void]:
        """A PAUSE_READING for each link."""
        readings = np.zeros(len(self._world.topology.links), dtype=native.PAUSE_READING)
        self._world.library.mp_pauses_read(self._world.pointer, readings.ctypes.data)
        return readings

    def check_for_deadlock(self) -> None:
        """Some link has been paused for long. Raises ManypathError if that will never end."""
        world, topology = self._world, self._world.topology
        if world.status.now < self._next_check_ps:
            return
        self._next_check_ps = world.status.now + world.long_pause_ps // 2
        readings = self.read()
        held = {
            (k, p): int(readings["held_bytes"][k, p])
            for k, p in np.argwhere(readings["is_held"]).tolist()
        }
        ends = topology.link_dst.tolist()
        if cycle := deadlocked_cycle(held, self._waits(), ends.__getitem__, self._may_resume):
            names = ", ".join("-".join(topology.stated_nodes_on([link])) for link in cycle)
            raise ManypathError(
                f"{DEADLOCK} by {format_time(world.status.now / native.PS_PER_S)}: each of the "
                f"links {names} is paused by packets that wait for the next. Paths that go up and "
                "then down have no such cycle, and --transport roce:pfc=false has no pauses"
            )

    def _waits(self) -> list[Wait]:
        world = self._world
        count = world.library.mp_pauses_waits(world.pointer, None, 0)
        rows = np.zeros((count, 5), dtype=np.uint32)
        world.library.mp_pauses_waits(world.pointer, rows.ctypes.data, count)
        rows = rows.astype(np.int64)
        keys = (2 * rows[:, 0] + rows[:, 1]) << 32 | 2 * rows[:, 2] + rows[:, 3]
        pairs, pair_of = np.unique(keys, return_inverse=True)
        sizes = np.bincount(pair_of, rows[:, 4], len(pairs)).tolist()
        return [
            Wait(divmod(pair >> 32, 2), divmod(pair & 0xFFFFFFFF, 2), int(size))
            for pair, size in zip(pairs.tolist(), sizes, strict=True)
        ]

    def _may_resume(self, link: int, shared_bytes: int, of_switch_bytes: int) -> bool:
        world = self._world
        assert world.buffers is not None
        size, alpha = world.buffers[world.topology.link_dst[link]].tolist()
        own_bytes = int(world.link_plans["buffer_bytes"][link ^ 1])
        limit: float = alpha * (size - of_switch_bytes) if alpha else own_bytes
        return shared_bytes + RESUME_OFFSET_BYTES <= limit

    def warnings(self) -> list[str]:
        """Where packets were dropped all the same."""
        readings, topology = self.read(), self._world.topology
        if not len(links := np.flatnonzero(readings["overflows"])):
            return []
        had = self._world.link_plans["headroom_bytes"][links ^ 1]
        worst = int((readings["needed_headroom"][links] - had.astype(np.int64)).argmax())
        src, dst = topology.stated_nodes_on([int(links[worst])])
        others = f", and at {len(links) - 1} more ports" * (len(links) > 1)
        return [
            f"the lossless network dropped {readings['overflows'].sum():,} packets, at {dst}'s "
            f"port from {src}{others}. That port has {had[worst]:,} bytes of headroom, and needed "
            f"{readings['needed_headroom'][links[worst]]:,}: set roce:headroom"
        ]
