// HULA (Katta et al., SOSR 2016): probes tell every switch its best next hop to each rack, and
// flowlets take it.

#include "next_hops.p4"
#include "flowlets.p4"
#include "port_rates.p4"

const bit<16> ETHERTYPE_PROBE = 0x8901;
const port_t  CPU_PORT = 510;

// It travels away from its rack, so it describes the way back there.
header probe_t {
    bit<16> rack;
    bit<8>  utilisation;  // the highest on that way, of which 256 is a full link
    bit<16> round;
}

struct headers_t {
    ethernet_t ethernet;
    probe_t    probe;
    arp_t      arp;
    ipv4_t     ipv4;
    ports_t    ports;
    tcp_t      tcp;
}

struct settings_t {
    bit<32> gap_us;
    bit<32> timeout_us;
    bit<32> decay;
}

// For each rack. A port is kept one higher, so that zero means that no probe has come.
register<port_t>(RACKS)  best_hops;
register<bit<8>>(RACKS)  best_utilisations;
register<bit<48>>(RACKS) best_heard_us;

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_ARP: parse_arp;
            ETHERTYPE_IPV4: parse_ipv4;
            ETHERTYPE_PROBE: parse_probe;
            default: accept;
        }
    }

    state parse_arp {
        packet.extract(hdr.arp);
        transition accept;
    }

    state parse_ipv4 {
        ParseIpv4.apply(packet, hdr.ipv4, hdr.ports, hdr.tcp, meta.ports);
        transition accept;
    }

    state parse_probe {
        packet.extract(hdr.probe);
        transition accept;
    }
}

// Updates the best hop to a probe's rack, and leaves the best utilisation in the probe.
control Learn(inout probe_t probe, in settings_t settings, in standard_metadata_t std) {
    apply {
        bit<32> rack = (bit<32>) probe.rack;
        bit<48> now_us = std.ingress_global_timestamp;
        bit<32> rate;
        read_rate(std.ingress_port, now_us, settings.decay, rate);
        if (rate[31:24] > probe.utilisation) {
            probe.utilisation = rate[31:24];
        }
        @atomic {
            port_t best;
            bit<8> lowest;
            bit<48> heard_us;
            best_hops.read(best, rack);
            best_utilisations.read(lowest, rack);
            best_heard_us.read(heard_us, rack);
            bool has_expired = best == 0 || now_us > heard_us + (bit<48>) settings.timeout_us;
            if (probe.utilisation < lowest || best == std.ingress_port + 1 || has_expired) {
                best_hops.write(rack, std.ingress_port + 1);
                best_utilisations.write(rack, probe.utilisation);
                best_heard_us.write(rack, now_us);
            } else {
                probe.utilisation = lowest;
            }
        }
    }
}

// Passes on one probe for each rack and round, or there would be one for each path.
control Spread(in probe_t probe, inout standard_metadata_t std) {
    register<bit<17>>(RACKS) rounds_sent;

    action replicate(bit<16> group) {
        std.mcast_grp = group;
    }

    table probe_groups {
        key = { probe.rack: exact @name("rack"); }
        actions = { replicate; @defaultonly NoAction; }
        const default_action = NoAction;
        size = RACKS;
    }

    apply {
        bit<17> last;
        rounds_sent.read(last, (bit<32>) probe.rack);
        // A round that was overtaken in a queue is a little behind. Zero means none yet.
        bit<16> behind = last[15:0] - probe.round;
        mark_to_drop(std);
        if (last == 0 || behind >= 256) {
            rounds_sent.write((bit<32>) probe.rack, 1w1 ++ probe.round);
            probe_groups.apply();
        }
    }
}

control ChooseHop(in bit<32> rack, in metadata_t meta, in settings_t settings,
                  inout standard_metadata_t std) {
    apply {
        bool is_new;
        bit<24> kept;
        find_flowlet(meta.flow_hash, std.ingress_global_timestamp, settings.gap_us, is_new, kept);
        // The slot may be that of a flow to another rack, whose hop leads elsewhere.
        if (is_new || kept[23:9] != rack[14:0] + 1) {
            port_t hop;
            best_hops.read(hop, rack);
            // Until the first probe comes, flows are hashed.
            hop = hop == 0 ? hop_at(meta, place_from(meta, meta.flow_hash[31:16])) : hop - 1;
            kept = (rack[14:0] + 1) ++ hop;
        }
        keep_flowlet(meta.flow_hash, std.ingress_global_timestamp, kept);
        std.egress_spec = kept[8:0];
    }
}

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    settings_t set = { 0, 0, 0 };

    action configure(bit<32> gap_us, bit<32> timeout_us, bit<32> decay) {
        set = { gap_us, timeout_us, decay };
    }

    table settings {
        actions = { configure; NoAction; }
        default_action = NoAction;
    }

    apply {
        Receive.apply(meta, std);
        settings.apply();
        if (hdr.probe.isValid() && meta.from_host == 0 && (bit<32>) hdr.probe.rack < RACKS) {
            if (std.ingress_port != CPU_PORT) {
                Learn.apply(hdr.probe, set, std);
            }
            Spread.apply(hdr.probe, std);
            return;
        }
        Route.apply(hdr.ethernet, hdr.arp, hdr.ipv4, meta, std);
        if (meta.hop_count != 0) {
            bit<32> rate;
            ChooseHop.apply(rack_of(hdr.ipv4.dst), meta, set, std);
            CountRate.apply(std.egress_spec, std.packet_length, std.ingress_global_timestamp,
                            set.decay, rate);
        }
    }
}

control Leave(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply { CountSent.apply(std); }
}

#include "outer_stages.p4"

V1Switch(Parse(), Verify(), Forward(), Leave(), Update(), Deparse()) main;
