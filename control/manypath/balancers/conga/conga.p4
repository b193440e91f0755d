// CONGA (Alizadeh et al., SIGCOMM 2014): leaves learn how congested each uplink's paths are from
// each other's packets, and send each flowlet up the least congested.

#include "next_hops.p4"
#include "flowlets.p4"
#include "port_rates.p4"

const bit<16> ETHERTYPE_CONGA = 0x8900;
const bit<32> UPLINKS = 16;
const bit<32> TAG_BYTES = 4;

// It goes before IPv4, from leaf to leaf. The addresses tell which leaves those are.
header tag_t {
    bit<8> uplink;           // the paper's LBTag
    bit<8> metric;           // CE: the highest on the way so far
    bit<8> feedback_uplink;  // one of the other leaf's
    bit<8> feedback_metric;
}

struct headers_t {
    ethernet_t ethernet;
    tag_t      tag;
    arp_t      arp;
    ipv4_t     ipv4;
    ports_t    ports;
    tcp_t      tcp;
}

struct settings_t {
    bit<32>  gap_us;
    bit<32>  decay;
    bit<32>  fade;          // 2^32 over the microseconds in which a metric halves
    bit<8>   metric_shift;  // 32 less the metric's bits
    bit<128> uplink_ports;  // a byte for each, the first one lowest
    bit<16>  high_ports;    // and the ninth bit of each
}

// The paper's congestion-to-leaf and congestion-from-leaf tables, by leaf and uplink.
// A cell has the time at which it was written, and the metric.
register<bit<56>>(RACKS * UPLINKS) to_leaf;
register<bit<56>>(RACKS * UPLINKS) from_leaf;
// For each leaf: the highest of its uplinks that has been seen, and the last that was fed back.
register<bit<8>>(RACKS) highest_uplinks;
register<bit<8>>(RACKS) fed_uplinks;

bit<32> cell_of(in bit<32> leaf, in bit<8> uplink) {
    return leaf * UPLINKS + (bit<32>) uplink[3:0];
}

// Old news fades, so that a path that was congested is tried again.
bit<8> faded(in bit<56> cell, in bit<48> now_us, in settings_t settings) {
    bit<96> halvings = ((bit<96>) (now_us |-| cell[55:8]) * (bit<96>) settings.fade) >> 32;
    return halvings < 8 ? cell[7:0] >> (bit<8>) halvings : 0;
}

port_t port_of(in bit<8> uplink, in settings_t settings) {
    return (bit<1>) (settings.high_ports >> uplink)
        ++ (bit<8>) (settings.uplink_ports >> (uplink << 3));
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_ARP: parse_arp;
            ETHERTYPE_IPV4: parse_ipv4;
            ETHERTYPE_CONGA: parse_tag;
            default: accept;
        }
    }

    state parse_arp {
        packet.extract(hdr.arp);
        transition accept;
    }

    state parse_tag {
        packet.extract(hdr.tag);
        transition parse_ipv4;
    }

    state parse_ipv4 {
        ParseIpv4.apply(packet, hdr.ipv4, hdr.ports, hdr.tcp, meta.ports);
        transition accept;
    }
}

// The search for a new flowlet's uplink.
struct search_t {
    bit<32> leaf;
    bit<48> now_us;
    bit<16> usable;     // a bit for each uplink that leads to the leaf
    bit<8>  present;    // the last flowlet's uplink, or none
    bit<32> dice;
    bit<8>  best;
    bit<32> best_rank;
}

// The lower metric wins. On a tie the flow stays where it was, or else chance decides.
control Weigh(in bit<8> uplink, in settings_t settings, inout search_t search) {
    apply {
        if ((search.usable >> uplink) & 1 == 1) {
            bit<32> rate;
            bit<56> cell;
            read_rate(port_of(uplink, settings), search.now_us, settings.decay, rate);
            to_leaf.read(cell, cell_of(search.leaf, uplink));
            bit<8> local = (bit<8>) (rate >> settings.metric_shift);
            bit<8> remote = faded(cell, search.now_us, settings);
            search.dice = search.dice * 1664525 + 1013904223;
            bit<32> rank = (local > remote ? local : remote)
                           ++ (bit<8>) (bit<1>) (uplink != search.present) ++ search.dice[31:16];
            if (rank < search.best_rank) {
                search.best = uplink;
                search.best_rank = rank;
            }
        }
    }
}

// P4 has had loops only since 2024.
control WeighFour(in bit<8> first, in settings_t settings, inout search_t search) {
    apply {
        if (search.usable >> first != 0) {
            Weigh.apply(first, settings, search);
            Weigh.apply(first + 1, settings, search);
            Weigh.apply(first + 2, settings, search);
            Weigh.apply(first + 3, settings, search);
        }
    }
}

control ChooseUplink(in ipv4_t ipv4, in metadata_t meta, in settings_t settings, in bit<48> now_us,
                     out bit<8> uplink) {
    bit<16> usable = 0;

    action leads_there(bit<16> bits) {
        usable = bits;
    }

    table uplinks {
        key = { ipv4.dst: lpm @name("dst"); }
        actions = { leads_there; @defaultonly NoAction; }
        const default_action = NoAction;
        size = RACKS;
    }

    apply {
        uplinks.apply();
        bool is_new;
        bit<24> kept;
        find_flowlet(meta.flow_hash, now_us, settings.gap_us, is_new, kept);
        // It is kept one higher, so that an empty slot has none.
        uplink = kept[7:0] - 1;
        if (is_new || (usable >> uplink) & 1 == 0) {
            search_t search = { rack_of(ipv4.dst), now_us, usable, uplink, 0, 0, 0xFFFFFFFF };
            throw_dice(meta.salt, search.dice);
            WeighFour.apply(0, settings, search);
            WeighFour.apply(4, settings, search);
            WeighFour.apply(8, settings, search);
            WeighFour.apply(12, settings, search);
            uplink = search.best;
        }
        keep_flowlet(meta.flow_hash, now_us, (bit<24>) uplink + 1);
    }
}

// Returns one of the metrics that the other leaf's packets brought, each in its turn.
control FeedBack(in bit<32> leaf, in settings_t settings, in bit<48> now_us, inout tag_t tag) {
    apply {
        bit<8> highest;
        bit<8> last;
        bit<56> cell;
        highest_uplinks.read(highest, leaf);
        fed_uplinks.read(last, leaf);
        tag.feedback_uplink = last < highest ? last + 1 : 0;
        fed_uplinks.write(leaf, tag.feedback_uplink);
        from_leaf.read(cell, cell_of(leaf, tag.feedback_uplink));
        tag.feedback_metric = faded(cell, now_us, settings);
    }
}

control Learn(in bit<32> leaf, in bit<48> now_us, in tag_t tag) {
    apply {
        from_leaf.write(cell_of(leaf, tag.uplink), now_us ++ tag.metric);
        to_leaf.write(cell_of(leaf, tag.feedback_uplink), now_us ++ tag.feedback_metric);
        bit<8> highest;
        highest_uplinks.read(highest, leaf);
        if (tag.uplink > highest && (bit<32>) tag.uplink < UPLINKS) {
            highest_uplinks.write(leaf, tag.uplink);
        }
    }
}

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    settings_t set = { 0, 0, 0, 0, 0, 0 };

    action configure(bit<32> gap_us, bit<32> decay, bit<32> fade, bit<8> metric_shift,
                     bit<128> uplink_ports, bit<16> high_ports) {
        set = { gap_us, decay, fade, metric_shift, uplink_ports, high_ports };
    }

    table settings {
        actions = { configure; NoAction; }
        default_action = NoAction;
    }

    apply {
        Receive.apply(meta, std);
        // Only leaves make tags, and all that goes between them has one.
        if (hdr.tag.isValid() == (meta.from_host == 1)) {
            mark_to_drop(std);
            return;
        }
        Route.apply(hdr.ethernet, hdr.arp, hdr.ipv4, meta, std);
        bit<48> now_us = std.ingress_global_timestamp;
        if (meta.hop_count == 0) {
            if (hdr.tag.isValid()) {
                Learn.apply(rack_of(hdr.ipv4.src), now_us, hdr.tag);
                hdr.tag.setInvalid();
                hdr.ethernet.ether_type = ETHERTYPE_IPV4;
            }
            return;
        }

        settings.apply();
        bit<32> frame_bytes = std.packet_length;
        if (meta.from_host == 1) {
            hdr.tag = { 0, 0, 0, 0 };
            hdr.ethernet.ether_type = ETHERTYPE_CONGA;
            frame_bytes = frame_bytes + TAG_BYTES;
            ChooseUplink.apply(hdr.ipv4, meta, set, now_us, hdr.tag.uplink);
            FeedBack.apply(rack_of(hdr.ipv4.dst), set, now_us, hdr.tag);
            std.egress_spec = port_of(hdr.tag.uplink, set);
        } else {
            std.egress_spec = hop_at(meta, place_from(meta, meta.flow_hash[31:16]));
        }

        bit<32> rate;
        CountRate.apply(std.egress_spec, frame_bytes, now_us, set.decay, rate);
        bit<8> metric = (bit<8>) (rate >> set.metric_shift);
        if (hdr.tag.isValid() && metric > hdr.tag.metric) {
            hdr.tag.metric = metric;
        }
    }
}

control Leave(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply { CountSent.apply(std); }
}

#include "outer_stages.p4"

V1Switch(Parse(), Verify(), Forward(), Leave(), Update(), Deparse()) main;
