"""Put each new flow on the shortest path whose busiest link would give it the most."""

from collections import Counter

from manypath import Ecmp


class FewestFlows(Ecmp):
    class Options(Ecmp.Options):
        paths: int = 16  # the most that are compared for one flow

    def on_start(self):
        super().on_start()  # ECMP carries a flow until it is placed
        self.routes = {}
        self.flows_on = Counter()

    def on_flow_start(self, flow):
        choices = self.paths.between(flow.src, flow.dst, self.options.paths)
        self.network.rng.shuffle(choices)  # so that ties do not all go one way
        route = self.routes[flow] = max(choices, key=self.shares_bps, default=())
        self.flows_on.update(route)
        if route:
            self.network.put_on_route(flow, route)
        self.network.count("placed")

    def on_flow_end(self, flow):
        self.flows_on.subtract(self.routes.pop(flow))

    def on_link_change(self, link, up):
        super().on_link_change(link, up)  # finds self.paths again
        for flow, route in list(self.routes.items()):
            if not route or self.network.down_links.intersection(route):
                self.on_flow_end(flow)
                self.on_flow_start(flow)

    def shares_bps(self, route):
        """What one more flow would get on each link, the worst first."""
        return sorted(self.topology.rates_bps[link] / (self.flows_on[link] + 1) for link in route)
