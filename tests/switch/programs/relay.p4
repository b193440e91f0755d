// Sends each frame out of the port set for the one it came in on. A test frame also chooses its
// priority, and collects the time and the queue that it met.
#include <core.p4>
#include <v1model.p4>
#include "common.p4h"

header ethernet_t { bit<48> dst; bit<48> src; bit<16> ether_type; }
header test_t { bit<8> priority; bit<8> number; bit<48> time_us; bit<32> depth; bit<32> wait_us; }
struct headers_t { ethernet_t ethernet; test_t test; }
struct metadata_t { }

PARSER {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) { 0x88B6: test; default: accept; }
    }
    state test { packet.extract(hdr.test); transition accept; }
}

STAGE(TestIngress) {
    action forward(bit<9> port) { std.egress_spec = port; }
    action_selector(HashAlgorithm.identity, 32w64, 32w8) choices;
    table routes {
        key = { std.ingress_port: exact @name("port"); hdr.ethernet.src: selector; }
        actions = { forward; }
        implementation = choices;
    }
    apply {
        mark_to_drop(std);
        routes.apply();
        if (hdr.test.isValid()) {
            std.priority = (bit<3>) hdr.test.priority;
            hdr.test.time_us = std.ingress_global_timestamp;
        }
    }
}

STAGE(TestEgress) {
    apply {
        if (hdr.test.isValid()) {
            hdr.test.depth = hdr.test.depth + (bit<32>) std.enq_qdepth;
            hdr.test.wait_us = hdr.test.wait_us + std.deq_timedelta;
        }
    }
}

CHECKSUMS(Verify) { apply { } }
CHECKSUMS(Update) { apply { } }
MAIN
