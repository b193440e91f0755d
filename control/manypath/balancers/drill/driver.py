"""The driver of `drill.p4`."""

from manypath import HopDriver


class DrillDriver(HopDriver):
    """Switches follow their own queues."""

    def configure(self) -> None:
        super().configure()
        self.watch_queues()

    def set_samples(self, samples: int, memory: bool) -> None:
        """The paper's d and m."""
        self.set_default("settings", "configure", samples=samples, memory=int(memory))
