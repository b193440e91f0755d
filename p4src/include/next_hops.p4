// An IPv4 switch up to the choice among next hops, which is left to the program that includes it.
// `manypath.HopDriver` fills its tables.

#include <core.p4>
#include <v1model.p4>

#include "headers.p4"
#include "arp.p4"
#include "flow_hash.p4"
#include "dice.p4"
#include "ipv4.p4"
#include "ip_checks.p4"
#include "port_counters.p4"

const bit<32> RACKS = 1024;

// Every field starts at zero.
struct metadata_t {
    flow_ports_t ports;
    bit<1>       from_host;
    bit<32>      salt;       // this switch's own
    bit<32>      flow_hash;  // another at each switch
    bit<8>       hop_count;  // zero where the destination is one of this switch's hosts
    bit<512>     hops;       // a byte for each port, the first one lowest
    bit<64>      high_hops;  // and the ninth bit of each
    bit<16>      hop_group;  // equal for equal lists
}

// The rack that an address lies in.
bit<32> rack_of(in ipv4_address_t address) {
    return (bit<32>) address[23:8] & (RACKS - 1);
}

// The port at a place in the list.
port_t hop_at(in metadata_t meta, in bit<8> place) {
    // BMv2 shifts by 255 at most.
    bit<256> half = (bit<256>) (meta.hops >> ((place & 32) << 2) >> ((place & 32) << 2));
    return (bit<1>) (meta.high_hops >> (place & 63)) ++ (bit<8>) (half >> (place << 3));
}

// A place in the list, from 16 random bits.
bit<8> place_from(in metadata_t meta, in bit<16> bits) {
    return (bit<8>) (((bit<32>) bits * (bit<32>) meta.hop_count) >> 16);
}

// Counts the frame, and drops it unless the port is known.
control Receive(inout metadata_t meta, inout standard_metadata_t std) {
    action unknown_port() {
        mark_to_drop(std);
        exit;
    }

    action host_port(bit<32> salt) {
        meta.from_host = 1;
        meta.salt = salt;
    }

    action switch_port(bit<32> salt) {
        meta.salt = salt;
    }

    table ports {
        key = { std.ingress_port: exact @name("port"); }
        actions = { host_port; switch_port; @defaultonly unknown_port; }
        const default_action = unknown_port;
        size = PORT_NUMBERS;
    }

    apply {
        CountReceived.apply(std);
        ports.apply();
    }
}

// Answers ARP, drops what cannot be forwarded, and delivers to this switch's hosts.
// Any other packet comes out with its flow's hash and its next hops.
control Route(inout ethernet_t ethernet, inout arp_t arp, inout ipv4_t ipv4, inout metadata_t meta,
              inout standard_metadata_t std) {
    action drop() {
        mark_to_drop(std);
        exit;
    }

    action deliver(port_t port, mac_t mac) {
        std.egress_spec = port;
        ethernet.dst = mac;
    }

    table hosts {
        key = { ipv4.dst: exact @name("dst"); }
        actions = { deliver; @defaultonly NoAction; }
        const default_action = NoAction;
        size = HOST_ADDRESSES;
    }

    action among(bit<8> count, bit<512> ports, bit<16> group) {
        meta.hop_count = count;
        meta.hops = ports;
        meta.hop_group = group;
    }

    // For a list with a port above 255.
    action among_wide(bit<8> count, bit<512> ports, bit<64> high, bit<16> group) {
        meta.hop_count = count;
        meta.hops = ports;
        meta.high_hops = high;
        meta.hop_group = group;
    }

    @max_group_size(64)
    action_selector(HashAlgorithm.identity, (RACKS + 1) * 64, 32w32) lists;

    // Where an entry has several lists, each flow is hashed to one of them.
    table next_hops {
        key = {
            ipv4.dst: lpm @name("dst");
            meta.flow_hash: selector;
        }
        actions = { among; among_wide; }
        implementation = lists;
        size = RACKS;
    }

    apply {
        if (arp.isValid() && meta.from_host == 1) {
            AnswerArp.apply(ethernet, arp, std);
            exit;
        }
        if (!ipv4.isValid() || std.parser_error != error.NoError || ipv4.ttl <= 1) {
            drop();
        }
        if (meta.from_host == 1) {
            bit<16> residue;
            CheckHeader.apply(ipv4, residue);
            if (residue != 0) {
                drop();
            }
        }
        LowerTtl.apply(ipv4);
        if (hosts.apply().miss) {
            HashFlow.apply(ipv4, meta.ports, meta.salt, meta.flow_hash);
            if (next_hops.apply().miss) {
                drop();
            }
        }
    }
}
