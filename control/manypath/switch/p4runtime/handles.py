"""Handles, given out as BMv2 does, since its tie-breaks and member order follow them."""

import heapq


class Handles:
    """Always the lowest number not in use."""

    def __init__(self, used: int = 0) -> None:
        self.limit = used
        self._free: list[int] = []

    def take(self) -> int:
        if self._free:
            return heapq.heappop(self._free)
        self.limit += 1
        return self.limit - 1

    def release(self, handle: int) -> None:
        heapq.heappush(self._free, handle)
