from manypath.schemes.baselines import Ecmp
from manypath.text.units import Rate


class Reserve(Ecmp):
    class Options(Ecmp.Options):
        rate: Rate
        until: float | None = None

    def on_flow_start(self, flow):
        self.network.put_on_route(flow, self.network.route_of(flow), rate_bps=self.options.rate)
        if self.options.until:
            route = self.network.route_of(flow)
            self.network.call_later(
                self.options.until, lambda: self.network.put_on_route(flow, route)
            )
