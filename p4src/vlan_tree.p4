// 802.1Q trees: the rack tags a flow, switches forward on (VLAN, destination), the last one untags.
// VLAN 0 is the default tree. Its frames have no tag, or a tag that carries only a priority.

#include <core.p4>
#include <v1model.p4>

#include "include/headers.p4"
#include "include/flow_hash.p4"
#include "include/flow_report.p4"
#include "include/ipv4.p4"
#include "include/port_counters.p4"
#include "include/priority.p4"

typedef bit<12> vlan_id_t;

const bit<16>   ETHERTYPE_VLAN = 0x8100;
const bit<16>   ETHERTYPE_SERVICE_VLAN = 0x88A8;
const vlan_id_t DEFAULT_TREE = 0;
const bit<3>    PCP_URGENT = 5;
const bit<16>   BROADCAST_GROUP = 1;

header vlan_t {
    bit<3>    pcp;
    bit<1>    dei;
    vlan_id_t id;
    bit<16>   ether_type;
}

struct headers_t {
    ethernet_t ethernet;
    vlan_t     vlan;
    ipv4_t     ipv4;
    ports_t    ports;
    tcp_t      tcp;
}

// Every field starts at zero.
struct metadata_t {
    flow_ports_t ports;
    connection_t connection;
    bit<1>       known;
    bit<1>       from_host;
    bit<1>       takes_part;
    bit<1>       reports;
    bit<1>       pinned;
    vlan_id_t    tree;
    bit<1>       urgent;
    bit<32>      switch_salt;
    bit<32>      choice;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_VLAN: parse_vlan;
            ETHERTYPE_IPV4: parse_ipv4;
            default: accept;
        }
    }

    state parse_vlan {
        packet.extract(hdr.vlan);
        transition select(hdr.vlan.ether_type) {
            ETHERTYPE_IPV4: parse_ipv4;
            default: accept;
        }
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

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    action drop() {
        mark_to_drop(std);
        exit;
    }

    action host_port(bit<32> salt, bit<1> report) {
        meta.from_host = 1;
        meta.takes_part = 1;
        meta.switch_salt = salt;
        meta.reports = report;
    }

    // A host that does not take part: all that it sends stays on the default tree.
    action plain_host_port() {
        meta.from_host = 1;
    }

    action switch_port() { }

    table ports {
        key = { std.ingress_port: exact @name("port"); }
        actions = { host_port; plain_host_port; switch_port; @defaultonly drop; }
        const default_action = drop;
        size = PORTS + 1;
    }

    action put_on_tree(vlan_id_t vlan, bit<1> priority) {
        meta.tree = vlan;
        meta.urgent = priority;
        meta.pinned = 1;
        meta.known = 1;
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
        actions = { watch; put_on_tree; @defaultonly NoAction; }
        const default_action = NoAction;
        counters = flow_counter;
        support_timeout = true;
        size = TRACKED_FLOWS;
    }

    @max_group_size(4095)
    action_selector(HashAlgorithm.identity, 32w8192, 32w32) entry_groups;

    table entry_trees {
        key = {
            hdr.ethernet.ether_type: exact @name("ether_type");
            meta.choice: selector;
        }
        actions = { put_on_tree; }
        implementation = entry_groups;
        size = 1;
    }

    action forward(port_t port) {
        std.egress_spec = port;
    }

    table hosts {
        key = { hdr.ethernet.dst: exact @name("dst"); }
        actions = { forward; @defaultonly NoAction; }
        const default_action = NoAction;
        size = PORTS + 1;
    }

    // The hosts of one rack share the first five bytes of their addresses.
    table trees {
        key = {
            meta.tree: exact @name("vlan");
            hdr.ethernet.dst: lpm @name("dst");
        }
        actions = { forward; @defaultonly drop; }
        const default_action = drop;
        size = 65536;
    }

    counter(1, CounterType.packets) forged_tags;

    apply {
        CountReceived.apply(std);
        ports.apply();
        if (std.parser_error != error.NoError) {
            drop();
        }
        if (meta.from_host == 1 && (hdr.vlan.isValid()
                          || hdr.ethernet.ether_type == ETHERTYPE_SERVICE_VLAN)) {
            forged_tags.count(0);
            drop();
        }

        bool is_broadcast = hdr.ethernet.dst[40:40] == 1;
        if (hdr.vlan.isValid()) {
            meta.tree = hdr.vlan.id;
            meta.urgent = (bit<1>) (hdr.vlan.pcp == PCP_URGENT);
        } else if (meta.takes_part == 1 && hdr.ipv4.isValid() && !is_broadcast) {
            flows.apply();
            if (meta.reports == 1) {
                ReportConnection.apply(hdr.ipv4, meta.connection, hdr.tcp, meta.known);
            }
            if (meta.pinned == 0) {
                HashFlow.apply(hdr.ipv4, meta.ports, meta.switch_salt, meta.choice);
                entry_trees.apply();
            }
        }
        std.priority = (bit<3>) meta.urgent;

        if (is_broadcast) {
            if (hdr.vlan.isValid()) {
                drop();
            }
            std.mcast_grp = BROADCAST_GROUP;
        } else if (hosts.apply().hit) {
            if (hdr.vlan.isValid()) {
                hdr.ethernet.ether_type = hdr.vlan.ether_type;
                hdr.vlan.setInvalid();
            }
        } else {
            trees.apply();
            if (!hdr.vlan.isValid() && (meta.tree != DEFAULT_TREE || meta.urgent == 1)) {
                hdr.vlan = { meta.urgent == 1 ? PCP_URGENT : 3w0, 0, meta.tree, hdr.ethernet.ether_type };
                hdr.ethernet.ether_type = ETHERTYPE_VLAN;
            }
        }

        // Where there is no tag to carry the priority, the DSCP does.
        if (hdr.ipv4.isValid() && !hdr.vlan.isValid()) {
            SetPriority.apply(meta.urgent, hdr.ipv4, std);
        }
    }
}

control Leave(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        // A bridge never floods a frame back where it came from.
        if (hdr.ethernet.dst[40:40] == 1 && std.egress_port == std.ingress_port) {
            mark_to_drop(std);
        } else {
            CountSent.apply(std);
        }
    }
}

control Update(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}

V1Switch(Parse(), Verify(), Forward(), Leave(), Update(), Deparse()) main;
