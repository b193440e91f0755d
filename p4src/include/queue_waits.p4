// How long a packet would wait at each port, for ingress, to which v1model shows no queue.
//
// A register holds the time at which each port's queue will be empty. Each frame moves that on by
// its own time, since BMv2's queue is the kernel's and its queue metadata says nothing. Where the
// metadata does show a longer wait, as behind a link that has slowed, it wins.

// Microseconds with 28 binary places. They wrap, so only differences count.
typedef bit<64> ticks_t;

const ticks_t LONGEST_WAIT = 1 << 56;

register<ticks_t>(PORTS) queue_empty_at;

ticks_t in_ticks(in bit<48> microseconds) {
    return (ticks_t) microseconds << 28;
}

action read_wait(in port_t port, in bit<48> now_us, out ticks_t wait) {
    queue_empty_at.read(wait, (bit<32>) port & (PORTS - 1));
    wait = wait - in_ticks(now_us);
    wait = wait < LONGEST_WAIT ? wait : 0;
}

// For egress.
control JoinQueue(in standard_metadata_t std) {
    ticks_t byte_ticks = 0;
    ticks_t full_ticks = 0;

    action queue(ticks_t ticks_per_byte, ticks_t ticks_when_full) {
        byte_ticks = ticks_per_byte;
        full_ticks = ticks_when_full;
    }

    table queues {
        key = { std.egress_port: exact @name("port"); }
        actions = { queue; @defaultonly NoAction; }
        const default_action = NoAction;
        size = PORTS;
    }

    apply {
        if (queues.apply().hit) {
            @atomic {
                ticks_t wait;
                read_wait(std.egress_port, std.ingress_global_timestamp, wait);
                ticks_t seen = in_ticks((bit<48>) std.deq_timedelta);
                if (std.enq_qdepth != 0 && seen > wait) {
                    wait = seen;
                }
                if (wait <= full_ticks) {
                    wait = wait + (ticks_t) std.packet_length * byte_ticks;
                }
                queue_empty_at.write((bit<32>) std.egress_port,
                                     in_ticks(std.ingress_global_timestamp) + wait);
            }
        }
    }
}
