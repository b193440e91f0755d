// Adaptive routing: each packet takes, at random, one of the next hops whose queue has the best grade.

#include "next_hops.p4"
#include "plain_ip.p4"
#include "queue_waits.p4"

// ACKs and trimmed packets are hashed.
const bit<32> SHORT_FRAME_BYTES = 128;

// The waits from which a queue has the grades 1, 2 and 3.
struct grades_t {
    ticks_t first;
    ticks_t second;
    ticks_t third;
}

// A rank is a grade, a lot and a port, so the lowest is any one of the best ports.
struct search_t {
    bit<32> dice;
    bit<32> best_rank;
}

control Consider(in port_t port, in grades_t grades, in bit<48> now_us, inout search_t search) {
    apply {
        ticks_t wait;
        read_wait(port, now_us, wait);
        bit<32> grade = (bit<32>) (bit<1>) (wait >= grades.first)
                      + (bit<32>) (bit<1>) (wait >= grades.second)
                      + (bit<32>) (bit<1>) (wait >= grades.third);
        search.dice = search.dice * 0x2C9277B5 + 0xAC564B05;
        bit<32> rank = grade << 30 | (search.dice >> 11) << 9 | (bit<32>) port;
        search.best_rank = search.best_rank - (search.best_rank |-| rank);
    }
}

// P4 has no loops, so the 64 places of a list are written out, eight at a time.
#define CONSIDER(place) \
    if (count > place) { \
        Consider.apply(high[place:place] ++ ports[8 * place + 7 : 8 * place], grades, now_us, search); \
    }

control ConsiderEight(in bit<64> ports, in bit<8> high, in bit<8> count, in grades_t grades,
                      in bit<48> now_us, inout search_t search) {
    apply {
        CONSIDER(0) CONSIDER(1) CONSIDER(2) CONSIDER(3)
        CONSIDER(4) CONSIDER(5) CONSIDER(6) CONSIDER(7)
    }
}

#define CONSIDER_FROM(first) \
    if (meta.hop_count > first) { \
        ConsiderEight.apply(meta.hops[8 * first + 63 : 8 * first], meta.high_hops[first + 7 : first], \
                            meta.hop_count - first, grades, std.ingress_global_timestamp, search); \
    }

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    grades_t grades = { LONGEST_WAIT, LONGEST_WAIT, LONGEST_WAIT };

    action set_grades(ticks_t first, ticks_t second, ticks_t third) {
        grades = { first, second, third };
    }

    table settings {
        actions = { set_grades; NoAction; }
        default_action = NoAction;
    }

    apply {
        Receive.apply(meta, std);
        Route.apply(hdr.ethernet, hdr.arp, hdr.ipv4, meta, std);
        if (meta.hop_count == 0) {
            return;
        }
        if (meta.hop_count == 1 || std.packet_length < SHORT_FRAME_BYTES) {
            std.egress_spec = hop_at(meta, place_from(meta, meta.flow_hash[31:16]));
            return;
        }
        search_t search = { 0, 0xFFFFFFFF };
        settings.apply();
        throw_dice(meta.salt, search.dice);
        CONSIDER_FROM(0)  CONSIDER_FROM(8)  CONSIDER_FROM(16) CONSIDER_FROM(24)
        CONSIDER_FROM(32) CONSIDER_FROM(40) CONSIDER_FROM(48) CONSIDER_FROM(56)
        std.egress_spec = search.best_rank[8:0];
    }
}

control Leave(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        CountSent.apply(std);
        JoinQueue.apply(std);
    }
}

V1Switch(Parse(), Verify(), Forward(), Leave(), Update(), Deparse()) main;
