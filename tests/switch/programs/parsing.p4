// Parser states, lookahead, varbits, stacks, unions and errors. Every packet comes back, under a
// report of what the parser made of it.
#include <core.p4>
#include <v1model.p4>
#include "common.p4h"

error { Refused }

header report_t { bit<8> failure; bit<8> seen; bit<16> length; bit<16> picked; bit<16> stale; }
header first_t { bit<4> kind; bit<3> flags; bit<9> code; bit<4> edit; bit<4> index; }
header label_t { bit<15> value; bit<1> last; }
header length_t { bit<8> bits; }
header options_t { bit<8> kind; varbit<96> data; bit<8> tail; }
header short_t { bit<8> value; }
header long_t { bit<3> lead; bit<130> value; bit<3> tail; }
header_union either_t { short_t short; long_t long; }

struct headers_t {
    report_t   report;
    first_t    first;
    label_t[4] labels;
    length_t   length;
    options_t  options;
    options_t  options_again;
    either_t   either;
    label_t[4] labels_again;
}
struct metadata_t { bit<8> seen; }

PARSER {
    state start {
        packet.extract(hdr.first);
        transition select(hdr.first.kind, hdr.first.code) {
            (0, _): accept;
            (1 .. 3, _): label;
            (4, _): options;
            (5, _): peek;
            (6, _): skip;
            (7, 0x100 &&& 0x101): short;
            (7, _): long;
            (8 &&& 0xE, _): check;
            (10, _): unmatched;
            (11, _): labels_without_end;
            default: options;
        }
    }
    state label {
        packet.extract(hdr.labels.next);
        meta.seen = meta.seen + (bit<8>) hdr.labels.last.value;
        transition select(hdr.labels.last.last) { 0: label; default: accept; }
    }
    state labels_without_end {
        packet.extract(hdr.labels.next);
        transition labels_without_end;
    }
    state options {
        packet.extract(hdr.length);
        packet.extract(hdr.options, (bit<32>) hdr.length.bits);
        transition accept;
    }
    state peek {
        meta.seen = packet.lookahead<long_t>().value[70:63];
        transition select(packet.lookahead<bit<3>>()) { 0 .. 3: short; default: long; }
    }
    state skip {
        packet.extract(hdr.length);
        packet.advance((bit<32>) hdr.length.bits);
        transition short;
    }
    state short { packet.extract(hdr.either.short); transition accept; }
    state long { packet.extract(hdr.either.long); transition accept; }
    state check {
        verify(hdr.first.flags < 5, error.Refused);
        transition label;
    }
    state unmatched {
        transition select(hdr.first.flags) { 1: short; 2: long; }
    }
}

STAGE(TestIngress) {
    apply {
        std.egress_spec = 1;
        hdr.report = { 0, meta.seen, 0, 0, 0 };
        if (std.parser_error == error.PacketTooShort) { hdr.report.failure = 1; }
        if (std.parser_error == error.NoMatch) { hdr.report.failure = 2; }
        if (std.parser_error == error.StackOutOfBounds) { hdr.report.failure = 3; }
        if (std.parser_error == error.HeaderTooShort) { hdr.report.failure = 4; }
        if (std.parser_error == error.ParserInvalidArgument) { hdr.report.failure = 5; }
        if (std.parser_error == error.Refused) { hdr.report.failure = 6; }
        if (!hdr.first.isValid()) { return; }

        if (hdr.labels[3].isValid()) {
            hdr.report.picked = (bit<16>) hdr.labels[hdr.first.index & 3].value;
            hdr.labels[hdr.first.flags & 3].value = 0x1234;
        }
        switch (hdr.first.edit) {
            1: { hdr.labels.pop_front(1); }
            2: { hdr.labels.pop_front(3); }
            3: { hdr.labels.push_front(1); hdr.labels[0] = { 0x7ABC, 0 }; }
            4: { hdr.labels.push_front(2); hdr.labels[1].setValid(); }
            5: { hdr.labels_again = hdr.labels; hdr.labels.pop_front(4); }
            6: { hdr.options_again = hdr.options; }
            7: { hdr.either.short.setValid(); hdr.either.short.value = 0x55; }
            8: { hdr.options.setInvalid(); hdr.labels[1].setInvalid(); }
            9: {
                // An invalid header keeps its fields until it is made valid again.
                hdr.first.setInvalid();
                hdr.report.stale = (bit<16>) hdr.first.code;
                hdr.first.setValid();
            }
        }
        if (hdr.either.isValid()) { hdr.report.seen = ~hdr.report.seen; }
    }
}

STAGE(TestEgress) { apply { hdr.report.length = (bit<16>) std.packet_length; } }
CHECKSUMS(Verify) { apply { } }
CHECKSUMS(Update) { apply { } }
MAIN
