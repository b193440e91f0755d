// DRILL (Ghorbani et al., SIGCOMM 2017): each packet takes the shortest of a few local queues.

#include "next_hops.p4"
#include "plain_ip.p4"
#include "queue_waits.p4"

const bit<32> HOP_GROUPS = 65536;

struct choice_t {
    bit<8>  place;
    ticks_t wait;
}

// Makes a place in the list of next hops the best so far, if its queue is shorter.
control Compare(in metadata_t meta, in bit<48> now_us, in bit<8> place, inout choice_t best) {
    apply {
        ticks_t wait;
        read_wait(hop_at(meta, place), now_us, wait);
        if (wait < best.wait) {
            best = { place, wait };
        }
    }
}

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    register<bit<8>>(HOP_GROUPS) last_best;

    bit<8> sample_count = 2;
    bit<1> remembers = 1;

    // The paper's d and m.
    action configure(bit<8> samples, bit<1> memory) {
        sample_count = samples;
        remembers = memory;
    }

    table settings {
        actions = { configure; NoAction; }
        default_action = NoAction;
    }

    apply {
        Receive.apply(meta, std);
        Route.apply(hdr.ethernet, hdr.arp, hdr.ipv4, meta, std);
        if (meta.hop_count == 0) {
            return;
        }
        choice_t best = { 0, LONGEST_WAIT };
        if (meta.hop_count > 1) {
            bit<48> now_us = std.ingress_global_timestamp;
            bit<32> dice;
            settings.apply();
            throw_dice(meta.salt, dice);
            Compare.apply(meta, now_us, place_from(meta, dice[15:0]), best);
            if (sample_count > 1) {
                Compare.apply(meta, now_us, place_from(meta, dice[31:16]), best);
            }
            if (sample_count > 2) {
                throw_dice(meta.salt, dice);
                Compare.apply(meta, now_us, place_from(meta, dice[15:0]), best);
            }
            if (sample_count > 3) {
                Compare.apply(meta, now_us, place_from(meta, dice[31:16]), best);
            }
            // It comes last and so loses ties, or an idle switch would use one port only.
            if (remembers == 1) {
                bit<8> last;
                last_best.read(last, (bit<32>) meta.hop_group);
                if (last < meta.hop_count) {
                    Compare.apply(meta, now_us, last, best);
                }
                last_best.write((bit<32>) meta.hop_group, best.place);
            }
        }
        std.egress_spec = hop_at(meta, best.place);
    }
}

control Leave(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply {
        CountSent.apply(std);
        JoinQueue.apply(std);
    }
}

V1Switch(Parse(), Verify(), Forward(), Leave(), Update(), Deparse()) main;
