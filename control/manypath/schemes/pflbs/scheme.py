"""PFLBS (Liu et al., Journal of Cloud Computing): hosts route by port address, and probe."""

from typing import ClassVar

from manypath.schemes.interface import Flow, Needs, Network, Scheme, Style
from manypath.schemes.pflbs.address_book import AddressBook
from manypath.schemes.pflbs.agent import AdaptiveAgent, Agent, FixedAgent
from manypath.schemes.pflbs.path_metrics import compile_kernels
from manypath.schemes.pflbs.scheduler import ProbingAgent
from manypath.schemes.pflbs.settings import PflbsOptions, Timing
from manypath.text.units import format_time
from manypath.topology.model import Link

_AGENTS: dict[str, type[Agent]] = {
    "probe": ProbingAgent,
    "destination": FixedAgent,
    "source": FixedAgent,
    "adaptive": AdaptiveAgent,
}


class Pflbs(Scheme):
    """Each host picks its own paths by port address, from what its own probes read."""

    style = Style.PORT_ADDRESS
    deeds: ClassVar = {
        "probes_answered": "probes answered",
        "addresses_changed": "addresses changed",
        "large_flow_moves": "large flows moved",
    }

    class Options(PflbsOptions):
        """Its own, and those that every scheme has."""

    def __init__(self, network: Network, options: Options) -> None:
        super().__init__(network, options)
        book = AddressBook(self.topology)
        timing = Timing.of(book.intact, options.period, network.buffer_packets)
        if options.period is None:
            network.note(f"pflbs: the period is {format_time(timing.period_s)}")
        if options.policy == "probe":
            network.expect_periods()
        agent = _AGENTS[options.policy]
        self.agents = {
            host: agent(network, book, timing, options, host) for host in self.topology.hosts
        }

    @classmethod
    def needs(cls, options: Options) -> Needs:
        return Needs(flow_counters=True, host_shim=options.shim == "host")

    @classmethod
    def relies_on(cls, options: Options) -> tuple[str, ...]:
        return ("changed hosts", "switches that forward by port address and stamp probes")

    def on_start(self) -> None:
        compile_kernels()
        for host, agent in self.agents.items():
            self.network.set_addresses(host, agent.route_to)

    def on_flow_start(self, flow: Flow) -> None:
        sender, receiver = self.agents[flow.src], self.agents[flow.dst]
        if sender.rack != receiver.rack:
            sender.start_sending(flow)
            receiver.start_receiving(flow.src)

    def on_flow_end(self, flow: Flow) -> None:
        self.agents[flow.src].stop_sending(flow)
        self.agents[flow.dst].stop_receiving(flow.src)

    def on_rate_change(self, link: Link) -> None:
        for agent in self.agents.values():
            agent.topology = self.topology

    def on_notice(self, host: str, message: bytes) -> None:
        self.agents[host].prober.hear(message)
