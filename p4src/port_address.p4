// Pop and forward: a packet lists the ports of its path, and each switch takes off the first.

#include <core.p4>
#include <v1model.p4>

#include "include/headers.p4"
#include "include/address_headers.p4"
#include "include/arp.p4"
#include "include/flow_report.p4"
#include "include/ipv4.p4"
#include "include/port_counters.p4"
#include "include/port_load.p4"

// Indices of the counter `dropped`.
const bit<32> EMPTY_ADDRESS = 0;
const bit<32> CUT_ADDRESS   = 1;
const bit<32> LONG_ADDRESS  = 2;
const bit<32> NO_SUCH_PORT  = 3;
const bit<32> NO_ADDRESS    = 4;

struct headers_t {
    ethernet_t          ethernet;
    shim_t              shim;
    probe_t             probe;
    stamp_t[MAX_STAMPS] stamps;
    stamp_t             new_stamp;
    eight_ports_t       eight;
    four_ports_t        four;
    two_ports_t         two;
    one_port_t          one;
    arp_t               arp;
    ipv4_t              ipv4;
    ports_t             ports;
    tcp_t               tcp;
}

// Every field starts at zero.
struct metadata_t {
    flow_ports_t ports;
    connection_t connection;
    bit<1>       known;
    bit<8>       stamps_left;
    bit<1>       reports;
    bit<8>       length;
    bit<120>     rest;
    bit<1>       to_host;
    bit<1>       strips;
    bit<64>      rate;
    bit<32>      buffer;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_PORT_ADDRESS: parse_shim;
            ETHERTYPE_ARP: parse_arp;
            ETHERTYPE_IPV4: parse_ipv4;
            default: accept;
        }
    }

    state parse_shim {
        packet.extract(hdr.shim);
        transition select(hdr.shim.kind) {
            KIND_PROBE: parse_probe;
            default: find_port;
        }
    }

    state parse_probe {
        packet.extract(hdr.probe);
        meta.stamps_left = hdr.probe.stamped;
        transition select(meta.stamps_left) {
            0: find_port;
            default: parse_stamp;
        }
    }

    state parse_stamp {
        packet.extract(hdr.stamps.next);
        meta.stamps_left = meta.stamps_left - 1;
        transition select(meta.stamps_left) {
            0: find_port;
            default: parse_stamp;
        }
    }

    state find_port {
        transition select(hdr.shim.ports_left) {
            0: accept;
            default: parse_port;
        }
    }

    state parse_port {
        packet.extract(hdr.one);
        transition accept;
    }

    state parse_arp {
        packet.extract(hdr.arp);
        transition accept;
    }

    state parse_ipv4 {
        ParseIpv4.apply(packet, hdr.ipv4, hdr.ports, hdr.tcp, meta.ports);
        ParseConnection.apply(packet, hdr.ipv4, meta.ports, meta.connection);
        transition accept;
    }
}

control Verify(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

// With shim=edge, a rack puts the address on its hosts' packets, from tables that their agents fill.
control AddAddress(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action host_port(bit<1> report) {
        meta.reports = report;
    }

    table host_ports {
        key = { std.ingress_port: exact @name("port"); }
        actions = { host_port; @defaultonly NoAction; }
        const default_action = NoAction;
        size = PORTS;
    }

    // `port` is this rack's own. `ports` holds the `count` that follow, a byte each.
    action send_along(port_t port, bit<4> count, bit<120> ports) {
        std.egress_spec = port;
        hdr.shim = { KIND_DATA, (bit<8>) count, ETHERTYPE_IPV4 };
        hdr.ethernet.ether_type = ETHERTYPE_PORT_ADDRESS;
        meta.known = 1;
        meta.length = (bit<8>) count;
        meta.rest = ports;
    }

    action watch() {
        meta.known = 1;
    }

    direct_counter(CounterType.packets_and_bytes) flow_counter;

    table flows {
        key = {
            hdr.ipv4.src: exact @name("src");
            hdr.ipv4.dst: exact @name("dst");
            hdr.ipv4.protocol: exact @name("protocol");
            meta.connection.ports.src: exact @name("src_port");
            meta.connection.ports.dst: exact @name("dst_port");
        }
        actions = { watch; send_along; @defaultonly NoAction; }
        const default_action = NoAction;
        counters = flow_counter;
        support_timeout = true;
        size = TRACKED_FLOWS;
    }

    table addresses {
        key = {
            std.ingress_port: exact @name("port");
            hdr.ipv4.dst: exact @name("dst");
        }
        actions = { send_along; @defaultonly NoAction; }
        const default_action = NoAction;
        size = 65536;
    }

    apply {
        if (host_ports.apply().miss) {
            return;
        }
        flows.apply();
        if (meta.reports == 1) {
            ReportConnection.apply(hdr.ipv4, meta.connection, hdr.tcp, meta.known);
        }
        if (!hdr.shim.isValid()) {
            addresses.apply();
        }
        if (meta.length & 1 != 0) {
            hdr.one = { (bit<8>) meta.rest };
            meta.rest = meta.rest >> 8;
        }
        if (meta.length & 2 != 0) {
            hdr.two = { (bit<16>) meta.rest };
            meta.rest = meta.rest >> 16;
        }
        if (meta.length & 4 != 0) {
            hdr.four = { (bit<32>) meta.rest };
            meta.rest = meta.rest >> 32;
        }
        if (meta.length & 8 != 0) {
            hdr.eight = { (bit<64>) meta.rest };
        }
    }
}

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    counter(5, CounterType.packets) dropped;

    action drop(bit<32> reason) {
        dropped.count(reason);
        mark_to_drop(std);
        exit;
    }

    action switch_link(bit<64> bytes_per_us, bit<32> buffer_bytes) {
        meta.rate = bytes_per_us;
        meta.buffer = buffer_bytes;
    }

    action host_link(bit<64> bytes_per_us, bit<32> buffer_bytes, bit<1> strip) {
        switch_link(bytes_per_us, buffer_bytes);
        meta.to_host = 1;
        meta.strips = strip;
    }

    // The ports that exist, with their rates. It has no say in where a packet goes.
    table links {
        key = { std.egress_spec: exact @name("port"); }
        actions = { switch_link; host_link; @defaultonly drop; }
        const default_action = drop(NO_SUCH_PORT);
        size = PORTS;
    }

    apply {
        CountReceived.apply(std);
        if (hdr.arp.isValid()) {
            AnswerArp.apply(hdr.ethernet, hdr.arp, std);
            exit;
        }

        bit<32> frame_bytes = std.packet_length;
        if (hdr.ethernet.isValid() && hdr.ethernet.ether_type == ETHERTYPE_PORT_ADDRESS) {
            if (std.parser_error == error.StackOutOfBounds) {
                drop(LONG_ADDRESS);
            } else if (std.parser_error != error.NoError) {
                drop(CUT_ADDRESS);
            }
            bit<32> needed = ETHERNET_BYTES + SHIM_BYTES + (bit<32>) hdr.shim.ports_left;
            if (hdr.probe.isValid()) {
                needed = needed + PROBE_BYTES + STAMP_BYTES * (bit<32>) hdr.probe.stamped;
            }
            if (hdr.shim.ports_left == 0) {
                drop(EMPTY_ADDRESS);
            } else if (hdr.shim.ports_left > MAX_PORTS) {
                drop(LONG_ADDRESS);
            } else if (frame_bytes < needed) {
                drop(CUT_ADDRESS);
            }
            std.egress_spec = (port_t) hdr.one.ports;
            hdr.one.setInvalid();
            hdr.shim.ports_left = hdr.shim.ports_left - 1;
            frame_bytes = frame_bytes - 1;
        } else {
            if (hdr.ipv4.isValid() && std.parser_error == error.NoError) {
                AddAddress.apply(hdr, meta, std);
            }
            if (!hdr.shim.isValid()) {
                drop(NO_ADDRESS);
            }
            frame_bytes = frame_bytes + SHIM_BYTES + (bit<32>) hdr.shim.ports_left;
        }

        links.apply();
        if (meta.to_host == 1 && hdr.shim.ports_left != 0) {
            drop(LONG_ADDRESS);
        }
        if (meta.strips == 1 && hdr.shim.kind == KIND_DATA) {
            hdr.ethernet.ether_type = hdr.shim.ether_type;
            hdr.shim.setInvalid();
            frame_bytes = frame_bytes - SHIM_BYTES;
        }

        if (hdr.probe.isValid() && hdr.probe.stamped < hdr.probe.wanted
                && hdr.probe.stamped < MAX_STAMPS) {
            hdr.new_stamp.setValid();
            hdr.probe.stamped = hdr.probe.stamped + 1;
            frame_bytes = frame_bytes + STAMP_BYTES;
        }
        bit<16> utilisation;
        bit<32> queue_bytes;
        MeasurePort.apply(std.egress_spec, meta.rate, meta.buffer, frame_bytes,
                          std.ingress_global_timestamp, utilisation, queue_bytes);
        if (hdr.new_stamp.isValid()) {
            hdr.new_stamp = { utilisation, queue_bytes };
        }
    }
}

control Leave(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        CountSent.apply(std);
        CorrectBacklog.apply(meta.rate, meta.buffer, std);
    }
}

control Update(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}

V1Switch(Parse(), Verify(), Forward(), Leave(), Update(), Deparse()) main;
