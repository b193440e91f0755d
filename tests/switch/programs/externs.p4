// Registers, counters, meters, hashes, checksums, random numbers, a loop and truncation.
#include <core.p4>
#include <v1model.p4>
#include "common.p4h"

header input_t {
    bit<16> checksum; bit<16> payload_checksum;
    bit<4> index; bit<3> odd; bit<1> cut; bit<8> limit; bit<72> wide;
}
header extra_t { bit<16> value; }
header output_t {
    bit<32> crc32; bit<16> crc16; bit<16> csum16; bit<16> xor16; bit<64> identity;
    bit<32> custom32; bit<16> custom16; bit<16> bounded;
    bit<72> total; int<16> negative; bit<8> colour; bit<8> direct_colour; bit<8> bad_checksum;
    bit<8> random; bit<16> triangle;
}
struct headers_t { output_t output; input_t input; extra_t extra; }
struct metadata_t { }

PARSER {
    state start { packet.extract(hdr.input); packet.extract(hdr.extra); transition accept; }
}

CHECKSUMS(Verify) {
    apply {
        verify_checksum(hdr.input.odd != 7, { hdr.input.limit, hdr.input.wide },
                        hdr.input.checksum, HashAlgorithm.csum16);
    }
}

#define HASH(field, algorithm) \
    hash(hdr.output.field, HashAlgorithm.algorithm, 1w0, \
         { hdr.input.odd, 6w0x2B, hdr.input.wide, hdr.extra.value, hdr.input.index }, 64w1 << 62)

STAGE(TestIngress) {
    // Each has fewer cells than the index can name.
    register<bit<72>>(12) totals;
    register<int<8>>(12) negatives;
    counter(12, CounterType.packets_and_bytes) seen;
    meter(12, MeterType.packets) by_packets;

    direct_meter<bit<8>>(MeterType.bytes) by_bytes;
    action measure() { by_bytes.read(hdr.output.direct_colour); }
    table metered {
        key = { hdr.input.odd: exact @name("odd"); }
        actions = { measure; NoAction; }
        meters = by_bytes;
    }

    action add_up() {
        for (bit<8> i = 0; i < hdr.input.limit; i = i + 1) {
            hdr.output.triangle = hdr.output.triangle + (bit<16>) i;
        }
    }

    apply {
        std.egress_spec = 1;
        if (!hdr.input.isValid()) { exit; }
        hdr.output.setValid();
        HASH(crc32, crc32);
        HASH(crc16, crc16);
        HASH(csum16, csum16);
        HASH(xor16, xor16);
        HASH(identity, identity);
        HASH(custom32, crc32_custom);
        HASH(custom16, crc16_custom);
        hash(hdr.output.bounded, HashAlgorithm.crc16, 16w1000, { hdr.input.wide }, hdr.input.odd);

        bit<32> index = (bit<32>) hdr.input.index;
        totals.read(hdr.output.total, index);
        totals.write(index, hdr.output.total + hdr.input.wide);
        int<8> negative = 0;
        negatives.read(negative, index);
        negatives.write(index, negative - 37);
        hdr.output.negative = (int<16>) negative;
        seen.count(index);
        by_packets.execute_meter(index, hdr.output.colour);
        metered.apply();
        add_up();
        hdr.output.bad_checksum = (bit<8>) std.checksum_error;

        // Only a packet from port 9 leaves the generator a choice.
        random(hdr.output.random, 8w10, std.ingress_port == 9 ? 8w13 : 8w10);
        if (hdr.input.cut == 1) { truncate((bit<32>) hdr.input.limit + 1); }
    }
}

STAGE(TestEgress) { apply { } }

CHECKSUMS(Update) {
    apply {
        update_checksum(hdr.output.isValid(), { hdr.output.crc32, hdr.input.odd, hdr.input.wide },
                        hdr.input.checksum, HashAlgorithm.crc16);
        update_checksum_with_payload(hdr.extra.isValid(), { hdr.input.limit, hdr.extra.value },
                                     hdr.input.payload_checksum, HashAlgorithm.csum16);
    }
}
MAIN
