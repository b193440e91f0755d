// A model of one port's queue, from which its utilisation and queue length follow.
//
// BMv2's own queue stays empty when the kernel shapes the link, so its queue metadata says nothing.
// Instead a backlog drains at the link's rate, and grows by each packet that fits in the buffer.

// Bytes and rates have 20 binary places.
const bit<8>  FRACTION = 20;
// Utilisation is a moving average over the time that 65,536 bytes take. It has 24 binary places.
const bit<8>  WINDOW_SHIFT = 12;
const bit<64> ONE = 1 << 24;
// Keeps the product of time and rate within 64 bits.
const bit<64> LONGEST_GAP_US = 1 << 26;

register<bit<64>>(PORTS) backlogs;

control MeasurePort(in port_t port, in bit<64> bytes_per_us, in bit<32> buffer_bytes,
                    in bit<32> frame_bytes, in bit<48> now_us,
                    out bit<16> utilisation, out bit<32> queue_bytes) {
    register<bit<48>>(PORTS) last_seen_us;
    register<bit<64>>(PORTS) averages;

    apply {
        bit<32> index = (bit<32>) port;
        bit<48> before_us;
        bit<64> backlog;
        bit<64> average;
        @atomic {
            last_seen_us.read(before_us, index);
            backlogs.read(backlog, index);
            averages.read(average, index);

            // Packets of different ports may be handled slightly out of the order of their stamps.
            bit<48> latest_us = now_us > before_us ? now_us : before_us;
            bit<64> gap_us = (bit<64>) (latest_us - before_us);
            bit<64> room = (gap_us < LONGEST_GAP_US ? gap_us : LONGEST_GAP_US) * bytes_per_us;
            bit<64> sent = room < backlog ? room : backlog;
            backlog = backlog - sent;

            // The port was busy until its backlog ran out, and idle from then on.
            bit<64> busy = sent >> WINDOW_SHIFT;
            bit<64> idle = (room - sent) >> WINDOW_SHIFT;
            average = average + (((ONE - average) * (busy < ONE ? busy : ONE)) >> 24);
            average = average - ((average * (idle < ONE ? idle : ONE)) >> 24);

            utilisation = average < ONE ? (bit<16>) (average >> 8) : 16w0xFFFF;
            queue_bytes = (bit<32>) (backlog >> FRACTION);
            if (queue_bytes + frame_bytes <= buffer_bytes) {
                backlog = backlog + ((bit<64>) frame_bytes << FRACTION);
            }

            last_seen_us.write(index, latest_us);
            backlogs.write(index, backlog);
            averages.write(index, average);
        }
    }
}

// For egress. Where the queue metadata does show a longer wait, as behind a link that has slowed,
// the backlog becomes the bytes that would take as long at the link's own rate.
control CorrectBacklog(in bit<64> bytes_per_us, in bit<32> buffer_bytes,
                       in standard_metadata_t std) {
    apply {
        if (std.enq_qdepth != 0) {
            bit<64> seen = (bit<64>) std.deq_timedelta * bytes_per_us;
            bit<64> most = (bit<64>) buffer_bytes << FRACTION;
            seen = seen < most ? seen : most;
            @atomic {
                bit<64> backlog;
                backlogs.read(backlog, (bit<32>) std.egress_port);
                backlogs.write((bit<32>) std.egress_port, seen > backlog ? seen : backlog);
            }
        }
    }
}
