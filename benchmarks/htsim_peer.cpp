// Endless TCP flows on htsim's own queues, pipes and source routes, with no logging.
#include "peer_input.h"

#include "eventlist.h"
#include "pipe.h"
#include "queue.h"
#include "tcp.h"

static unsigned long data_packets;

struct CountingSink : TcpSink {
    void receivePacket(Packet &packet) override {
        data_packets += packet.size() >= Packet::data_packet_size();
        TcpSink::receivePacket(packet);
    }
};

int main() {
    Scenario s = read_scenario();
    EventList events;
    events.setEndtime(timeFromSec(s.duration_s));
    Packet::set_packet_size(1514);
    std::vector<Queue *> queues;
    std::vector<Pipe *> pipes;
    for (const auto &link : s.links) {
        // As in htsim's own topologies, a host's queue is long enough to lose nothing.
        int packets = link.src < s.switches ? s.buffer_packets : 2000;
        queues.push_back(new Queue(s.rate_bps, memFromPkt(packets), events, nullptr));
        pipes.push_back(new Pipe(timeFromSec(s.delay_s), events));
    }
    auto route_along = [&](const std::vector<int> &path, PacketSink *end) {
        Route *route = new Route();
        for (int link : path) {
            route->push_back(queues[link]);
            route->push_back(pipes[link]);
        }
        route->push_back(end);
        return route;
    };
    TcpRtxTimerScanner timeouts(timeFromMs(1), events);
    for (const auto &flow : s.flows) {
        TcpSrc *source = new TcpSrc(nullptr, nullptr, events);
        TcpSink *sink = new CountingSink();
        timeouts.registerTcp(*source);
        source->connect(*route_along(flow.there, sink), *route_along(flow.back, source), *sink, 0);
    }
    auto run = [&] {
        while (events.doNextEvent()) continue;
    };
    report(run, data_packets);
}
