from manypath.schemes.baselines import Ecmp


class Crash(Ecmp):
    def on_start(self):
        super().on_start()
        self.network.call_later(1, lambda: 1 / 0)
