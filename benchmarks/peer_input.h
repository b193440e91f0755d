// What both packet-level peers read from standard input: the network and the paths that ours used.
#pragma once
#include <cstdio>
#include <ctime>
#include <iostream>
#include <vector>

struct Scenario {
    struct Link {
        int src, dst;
    };
    struct Flow {
        std::vector<int> there, back; // link ids. Link n ^ 1 is the reverse of link n
    };
    double duration_s, rate_bps, delay_s;
    int buffer_packets, switches, hosts;
    std::vector<Link> links;
    std::vector<Flow> flows;
};

inline std::vector<int> read_path() {
    size_t hops;
    std::cin >> hops;
    std::vector<int> path(hops);
    for (int &link : path) std::cin >> link;
    return path;
}

inline Scenario read_scenario() {
    Scenario s;
    size_t links, flows;
    std::cin >> s.duration_s >> s.rate_bps >> s.delay_s >> s.buffer_packets;
    std::cin >> s.switches >> s.hosts >> links >> flows;
    s.links.resize(links);
    for (auto &link : s.links) std::cin >> link.src >> link.dst;
    s.flows.resize(flows);
    for (auto &flow : s.flows) {
        flow.there = read_path();
        flow.back = read_path();
    }
    return s;
}

// Runs the simulation, and prints the processor seconds that it took and the data packets
// delivered.
template <typename Run> void report(Run run, const unsigned long &data_packets) {
    std::clock_t began = std::clock();
    run();
    std::printf("\n%f %lu\n", double(std::clock() - began) / CLOCKS_PER_SEC, data_packets);
    std::fflush(stdout);
}
