// IPv4 forwarding by weighted groups, under a table of pinned flows.

#include <core.p4>
#include <v1model.p4>

#include "include/headers.p4"
#include "include/arp.p4"
#include "include/flow_hash.p4"
#include "include/dice.p4"
#include "include/flow_report.p4"
#include "include/flowlets.p4"
#include "include/ipv4.p4"
#include "include/ip_checks.p4"
#include "include/port_counters.p4"
#include "include/priority.p4"
#include "include/redraw.p4"

const bit<32> RACKS = 1024;
const bit<8>  ECN_BITS = 0x03;

// Every field starts at zero.
struct metadata_t {
    flow_ports_t ports;
    connection_t connection;
    bit<1>       known;
    bit<1>       from_host;
    bit<1>       reports;
    bit<1>       pinned;
    bit<1>       urgent;
    bit<2>       colour;
    bit<32>      switch_salt;
    bit<32>      choice;
}

#define TRACKS_CONNECTIONS
#include "include/plain_ip.p4"

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action drop() {
        mark_to_drop(std);
        exit;
    }

    action host_port(bit<32> salt, bit<1> report) {
        meta.from_host = 1;
        meta.switch_salt = salt;
        meta.reports = report;
    }

    action switch_port(bit<32> salt) {
        meta.switch_salt = salt;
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
        meta.known = 1;
        flow_meter.read(meta.colour);
    }

    action pin(port_t port, bit<1> priority) {
        meta.known = 1;
        flow_meter.read(meta.colour);
        std.egress_spec = port;
        meta.urgent = priority;
        meta.pinned = 1;
    }

    table flows {
        key = {
            hdr.ipv4.src: exact @name("src");
            hdr.ipv4.dst: exact @name("dst");
            hdr.ipv4.protocol: exact @name("protocol");
            meta.connection.ports.src: exact @name("src_port");
            meta.connection.ports.dst: exact @name("dst_port");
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
        size = HOST_ADDRESSES;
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
            meta.choice: selector;
        }
        actions = { forward; }
        implementation = groups;
        size = RACKS;
    }

    // IPv4 has no flow label. A host's path policy for TCP puts one in the identification.
    action hash_label() {
        meta.choice = scrambled(meta.choice + (bit<32>) hdr.ipv4.identification * 0x9E3779B9);
    }

    table labels {
        actions = { hash_label; NoAction; }
        default_action = NoAction;
    }

    // What this rack's hosts send to each rack, indexed by the rack's bits of the address.
    counter(RACKS, CounterType.packets_and_bytes) to_rack;

    apply {
        CountReceived.apply(std);
        ports.apply();
        if (hdr.arp.isValid() && meta.from_host == 1) {
            AnswerArp.apply(hdr.ethernet, hdr.arp, std);
            exit;
        }
        if (!hdr.ipv4.isValid() || std.parser_error != error.NoError || hdr.ipv4.ttl <= 1) {
            drop();
        }
        flows.apply();

        if (meta.from_host == 1) {
            bit<16> residue;
            CheckHeader.apply(hdr.ipv4, residue);
            if (residue != 0) {
                drop();
            }
            if (meta.reports == 1) {
                ReportConnection.apply(hdr.ipv4, meta.connection, hdr.tcp, meta.known);
            }
            // A reservation warns TCP with ECN before it drops.
            if (meta.colour == V1MODEL_METER_COLOR_RED) {
                drop();
            } else if (meta.colour == V1MODEL_METER_COLOR_YELLOW
                       && hdr.ipv4.service & ECN_BITS != 0) {
                set_service(hdr.ipv4, hdr.ipv4.service | ECN_BITS);
            }
            to_rack.count((bit<32>) hdr.ipv4.dst[23:8] & (RACKS - 1));
        }

        if (hosts.apply().miss) {
            if (meta.pinned == 0) {
                HashFlow.apply(hdr.ipv4, meta.ports, meta.switch_salt, meta.choice);
                if (hdr.ipv4.identification != 0) {
                    labels.apply();
                }
                Redraw.apply(meta.switch_salt, std.ingress_global_timestamp, meta.choice);
                if (routes.apply().miss) {
                    drop();
                }
            }
        }

        SetPriority.apply(meta.urgent, hdr.ipv4, std);
        LowerTtl.apply(hdr.ipv4);
    }
}

control Leave(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply { CountSent.apply(std); }
}

V1Switch(Parse(), Verify(), Forward(), Leave(), Update(), Deparse()) main;
