// Runs a list of flows, each on its own given path, in SimGrid 3.32.
//
// Input:  the number of links and their rates in bytes/s, then the number of flows and, in order of
//         start, each flow's start, bytes, number of links and links.
// Output: the processor seconds that the simulation took, then each flow's finish.

#include <simgrid/kernel/routing/NetPoint.hpp>
#include <simgrid/kernel/routing/NetZoneImpl.hpp>
#include <simgrid/s4u.hpp>

#include <cstdio>
#include <ctime>
#include <iostream>
#include <string>
#include <unordered_map>
#include <vector>

namespace routing = simgrid::kernel::routing;
namespace s4u = simgrid::s4u;
using Path = std::vector<simgrid::kernel::resource::StandardLinkImpl*>;

struct Flow {
    double start_s = 0, finish_s = -1;
    uint64_t size_bytes = 0;
    Path path;
    s4u::CommPtr transfer;
};

// SimGrid's own zones know one route per pair of hosts. This one gives each transfer the path of
// the flow that is starting, so SimGrid spends nothing on routing.
struct GivenPaths : routing::NetZoneImpl {
    GivenPaths() : NetZoneImpl("fabric") {}
    const Path* starting = nullptr;

    void get_local_route(const routing::NetPoint*, const routing::NetPoint*, routing::Route* into,
                         double*) override {
        into->link_list_ = *starting;
    }
};

int main(int argc, char** argv) {
    s4u::Engine engine(&argc, argv);
    auto* paths = new GivenPaths();
    s4u::NetZone* zone = paths->get_iface();
    s4u::Host* sender = zone->create_host("sender", 1.0)->seal();
    s4u::Host* receiver = zone->create_host("receiver", 1.0)->seal();

    size_t count = 0;
    std::cin >> count;
    Path links;
    for (size_t link = 0; link < count; link++) {
        double rate = 0;
        std::cin >> rate;
        links.push_back(zone->create_link("link" + std::to_string(link), rate)->seal()->get_impl());
    }
    zone->seal();

    std::cin >> count;
    std::vector<Flow> flows(count);
    for (Flow& flow : flows) {
        std::cin >> flow.start_s >> flow.size_bytes >> count;
        for (size_t link = 0; count > 0 && std::cin >> link; count--)
            flow.path.push_back(links.at(link));
    }

    std::unordered_map<const s4u::Activity*, Flow*> running;
    s4u::Activity::on_completion_cb([&running](const s4u::Activity& transfer) {
        running.at(&transfer)->finish_s = s4u::Engine::get_clock();
    });

    const std::clock_t began = std::clock();
    for (Flow& flow : flows) {
        while (flow.start_s - s4u::Engine::get_clock() > 1e-12) engine.run_until(flow.start_s);
        paths->starting = &flow.path;
        flow.transfer = s4u::Comm::sendto_init()->set_payload_size(flow.size_bytes);
        running[flow.transfer.get()] = &flow;
        flow.transfer->set_source(sender)->set_destination(receiver);  // which starts it
    }
    engine.run();
    std::printf("%.9f\n", double(std::clock() - began) / CLOCKS_PER_SEC);
    for (const Flow& flow : flows) std::printf("%.17g\n", flow.finish_s);
}
