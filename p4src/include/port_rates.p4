// Each port's utilisation, by CONGA's discounting rate estimator: a register that grows by each
// frame and decays with a time constant. It decays when it is read, since P4 has no timers.

// The time of the last frame in 32 bits, and the utilisation then, of which 2^32 is a full link.
register<bit<64>>(PORTS) port_rates;

const bit<64> FULL_RATE = 0xFFFFFFFF;

// `decay` is 2^32 over eight time constants, in microseconds. exp(-x) is taken as (1 - x/8)^8.
action read_rate(in port_t port, in bit<48> now_us, in bit<32> decay, out bit<32> rate) {
    bit<64> cell;
    port_rates.read(cell, (bit<32>) port & (PORTS - 1));
    // Packets of different ports may be handled slightly out of the order of their stamps.
    bit<32> pause_us = now_us[31:0] - cell[63:32];
    bit<64> lost = pause_us > 0xFFF00000 ? 0 : (bit<64>) pause_us * (bit<64>) decay;
    bit<64> kept = FULL_RATE |-| lost;
    kept = (kept * kept) >> 32;
    kept = (kept * kept) >> 32;
    kept = (kept * kept) >> 32;
    rate = (bit<32>) (((bit<64>) cell[31:0] * kept) >> 32);
}

// Counts a frame that is about to leave by a port. A port that is not in the table reads zero.
control CountRate(in port_t port, in bit<32> frame_bytes, in bit<48> now_us, in bit<32> decay,
                  out bit<32> rate) {
    // `per_byte` is 2^40 over the bytes that the link carries in a time constant.
    action measure(bit<40> per_byte) {
        @atomic {
            read_rate(port, now_us, decay, rate);
            bit<64> grown = (bit<64>) rate + (((bit<64>) frame_bytes * (bit<64>) per_byte) >> 8);
            // What is offered beyond the link's rate is not sent.
            rate = grown < FULL_RATE ? (bit<32>) grown : (bit<32>) FULL_RATE;
            port_rates.write((bit<32>) port, now_us[31:0] ++ rate);
        }
    }

    table rates {
        key = { port: exact @name("port"); }
        actions = { measure; @defaultonly NoAction; }
        const default_action = NoAction;
        size = PORTS;
    }

    apply {
        rate = 0;
        rates.apply();
    }
}
