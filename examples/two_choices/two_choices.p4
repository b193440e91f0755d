// Each flowlet takes the shorter queue of two next hops that are drawn at random.

#include "next_hops.p4"
#include "plain_ip.p4"
#include "flowlets.p4"
#include "queue_waits.p4"

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    bit<32> gap = 0;

    action set_gap(bit<32> gap_us) {
        gap = gap_us;
    }

    table settings {
        actions = { set_gap; NoAction; }
        default_action = NoAction;
    }

    apply {
        Receive.apply(meta, std);
        Route.apply(hdr.ethernet, hdr.arp, hdr.ipv4, meta, std);
        if (meta.hop_count == 0) {
            return;  // it is for one of this switch's hosts
        }
        settings.apply();
        bit<48> now_us = std.ingress_global_timestamp;
        bool is_new;
        bit<24> place;
        find_flowlet(meta.flow_hash, now_us, gap, is_new, place);
        if (is_new || place >= (bit<24>) meta.hop_count) {  // a failure shortens the list
            bit<32> dice;
            throw_dice(meta.salt, dice);
            bit<8> one = place_from(meta, dice[15:0]);
            bit<8> other = place_from(meta, dice[31:16]);
            ticks_t wait;
            ticks_t other_wait;
            read_wait(hop_at(meta, one), now_us, wait);
            read_wait(hop_at(meta, other), now_us, other_wait);
            place = (bit<24>) (other_wait < wait ? other : one);
        }
        keep_flowlet(meta.flow_hash, now_us, place);
        std.egress_spec = hop_at(meta, place[7:0]);
    }
}

control Leave(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        CountSent.apply(std);
        JoinQueue.apply(std);
    }
}

V1Switch(Parse(), Verify(), Forward(), Leave(), Update(), Deparse()) main;
