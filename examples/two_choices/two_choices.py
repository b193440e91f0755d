from manypath import Ecmp, HopDriver, Pace, Seconds, Style, format_time


class TwoChoicesDriver(HopDriver):
    def configure(self):
        super().configure()  # ports and hosts
        self.watch_queues()  # what queue_waits.p4 needs

    def set_gap(self, gap_s):
        self.set_default("settings", "set_gap", gap_us=self.microseconds(gap_s))


class TwoChoices(Ecmp):
    """Each flowlet takes the shorter queue of two next hops."""

    style = Style("two_choices.p4", TwoChoicesDriver)

    class Options(Ecmp.Options):
        gap: Seconds | None = None

    def on_start(self):
        super().on_start()  # the shortest next hops, now and whenever a link changes
        gap_s = self.options.gap or Pace.of(self.paths).data_plane_s(100e-6)
        self.network.note(f"a pause of over {format_time(gap_s)} starts a flowlet")
        self.network.set_gap(gap_s)
