// IPv4 forwarding by weighted groups, under a table of pinned flows.

#include <core.p4>
#include <v1model.p4>

#include "include/headers.p4"
#include "include/arp.p4"
#include "include/flow_hash.p4"
#include "include/flow_report.p4"
#include "include/ipv4.p4"
#include "include/port_counters.p4"
#include "include/priority.p4"

const bit<32> RACKS = 1024;
const bit<2>  ECN_NOT_CAPABLE = 0;
const bit<2>  ECN_CONGESTED = 3;

struct headers_t {
    ethernet_t ethernet;
    arp_t      arp;
    ipv4_t     ipv4;
    tcp_t      tcp;
    udp_t      udp;
}

struct metadata_t {
    flow_t          flow;
    checksum_base_t checksum_base;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_ARP: parse_arp;
            ETHERTYPE_IPV4: parse_ipv4;
            default: accept;
        }
    }

    state parse_arp {
        packet.extract(hdr.arp);
        transition accept;
    }

    state parse_ipv4 {
        ParseIpv4.apply(packet, hdr.ipv4, hdr.tcp, hdr.udp, meta.flow);
        transition accept;
    }
}

control Verify(inout headers_t hdr, inout metadata_t meta) {
    apply { VerifyIpv4.apply(hdr.ipv4); }
}

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    bool    from_host = false;
    bool    reports = false;
    bool    pinned = false;
    bit<1>  urgent = 0;
    bit<2>  colour = V1MODEL_METER_COLOR_GREEN;
    bit<32> switch_salt = 0;
    bit<32> choice = 0;

    action drop() {
        mark_to_drop(std);
        exit;
    }

    action host_port(bit<32> salt, bit<1> report) {
        from_host = true;
        switch_salt = salt;
        reports = report == 1;
    }

    action switch_port(bit<32> salt) {
        switch_salt = salt;
    }

    table ports {
        key = { std.ingress_port: exact @name("port"); }
        actions = { host_port; switch_port; @defaultonly drop; }
        const default_action = drop;
        size = PORTS;
    }

    direct_counter(CounterType.packets_and_bytes) flow_counter;
    direct_meter<bit<2>>(MeterType.bytes) flow_meter;

    action watch() {
        flow_meter.read(colour);
    }

    action pin(port_t port, bit<1> priority) {
        flow_meter.read(colour);
        std.egress_spec = port;
        urgent = priority;
        pinned = true;
    }

    table flows {
        key = {
            meta.flow.src: exact @name("src");
            meta.flow.dst: exact @name("dst");
            meta.flow.protocol: exact @name("protocol");
            meta.flow.src_port: exact @name("src_port");
            meta.flow.dst_port: exact @name("dst_port");
        }
        actions = { watch; pin; @defaultonly NoAction; }
        const default_action = NoAction;
        counters = flow_counter;
        meters = flow_meter;
        support_timeout = true;
        size = TRACKED_FLOWS;
    }

    action deliver(port_t port, mac_t mac) {
        std.egress_spec = port;
        hdr.ethernet.dst = mac;
    }

    table hosts {
        key = { hdr.ipv4.dst: exact @name("dst"); }
        actions = { deliver; @defaultonly NoAction; }
        const default_action = NoAction;
        size = PORTS;
    }

    action forward(port_t port) {
        std.egress_spec = port;
    }

    // Room for every rack's group at full weight, and for one more while a group is replaced.
    @max_group_size(64)
    action_selector(HashAlgorithm.identity, (RACKS + 1) * 64, 32w32) groups;

    table routes {
        key = {
            hdr.ipv4.dst: lpm @name("dst");
            choice: selector;
        }
        actions = { forward; }
        implementation = groups;
        size = RACKS;
    }

    // What this rack's hosts send to each rack, indexed by the middle bytes of the address.
    counter(RACKS, CounterType.packets_and_bytes) to_rack;

    apply {
        CountReceived.apply(std);
        ports.apply();
        if (hdr.arp.isValid() && from_host) {
            AnswerArp.apply(hdr.ethernet, hdr.arp, std);
            exit;
        }
        if (!hdr.ipv4.isValid() || std.parser_error != error.NoError || std.checksum_error == 1
                || hdr.ipv4.version != 4 || hdr.ipv4.ihl < 5 || hdr.ipv4.ttl <= 1) {
            drop();
        }
        RememberIpv4.apply(hdr.ipv4, meta.checksum_base);

        bool known = flows.apply().hit;
        if (reports) {
            ReportFlow.apply(meta.flow, hdr.ipv4, hdr.tcp, known);
        }

        // A reservation warns TCP with ECN before it drops.
        if (colour == V1MODEL_METER_COLOR_RED) {
            drop();
        } else if (colour == V1MODEL_METER_COLOR_YELLOW && hdr.ipv4.ecn != ECN_NOT_CAPABLE) {
            hdr.ipv4.ecn = ECN_CONGESTED;
        }

        if (hosts.apply().miss) {
            if (!pinned) {
                HashFlow.apply(meta.flow, switch_salt, choice);
                if (routes.apply().miss) {
                    drop();
                }
            }
        }

        bit<32> rack = (bit<32>) hdr.ipv4.dst[23:8];
        if (from_host && rack < RACKS) {
            to_rack.count(rack);
        }
        SetPriority.apply(urgent, hdr.ipv4, std);
        hdr.ipv4.ttl = hdr.ipv4.ttl - 1;
    }
}

control Leave(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply { CountSent.apply(std); }
}

control Update(inout headers_t hdr, inout metadata_t meta) {
    apply { UpdateIpv4.apply(hdr.ipv4, meta.checksum_base); }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}

V1Switch(Parse(), Verify(), Forward(), Leave(), Update(), Deparse()) main;
