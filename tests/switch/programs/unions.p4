// Stacks of header unions: a list of options of three kinds, which an edit then rearranges.
#include <core.p4>
#include <v1model.p4>
#include "common.p4h"

header report_t { bit<8> failure; bit<8> last_index; bit<8> valid; bit<8> picked; }
header first_t { bit<4> edit; bit<4> spare; }
header short_t { bit<2> kind; bit<6> value; }
header long_t { bit<2> kind; bit<70> value; }
header text_t { bit<2> kind; bit<6> spare; varbit<32> data; }
header_union option_t { short_t short; long_t long; text_t text; }

struct headers_t {
    report_t    report;
    first_t     first;
    option_t[3] options;
    option_t    single;
    option_t[3] options_again;
}
struct metadata_t { bit<8> last_index; }

PARSER {
    state start {
        packet.extract(hdr.first);
        transition option;
    }
    state option {
        transition select(packet.lookahead<bit<2>>()) {
            0: accept;
            1: short;
            2: long;
            3: text;
        }
    }
    state short { packet.extract(hdr.options.next.short); transition count; }
    state long { packet.extract(hdr.options.next.long); transition count; }
    state text {
        packet.extract(hdr.options.next.text, (bit<32>) (packet.lookahead<bit<8>>() & 0x18));
        transition count;
    }
    state count {
        meta.last_index = (bit<8>) hdr.options.lastIndex;
        transition option;
    }
}

STAGE(TestIngress) {
    apply {
        std.egress_spec = 1;
        hdr.report = { 0, meta.last_index, 0, 0 };
        if (std.parser_error == error.PacketTooShort) { hdr.report.failure = 1; }
        if (std.parser_error == error.StackOutOfBounds) { hdr.report.failure = 2; }
        if (!hdr.first.isValid()) { return; }

        if (hdr.options[1].long.isValid()) { hdr.report.picked = hdr.options[1].long.value[67:60]; }
        switch (hdr.first.edit) {
            1: { hdr.options[0].short = { 1, 0x2A }; }
            2: { hdr.options[1].long.setInvalid(); }
            3: { hdr.options[2] = hdr.options[0]; }
            4: { hdr.single = hdr.options[1]; }
            5: { hdr.options_again = hdr.options; }
            6: { hdr.options.pop_front(1); }
            7: { hdr.options.pop_front(2); }
            8: { hdr.options.push_front(1); hdr.options[0].long = { 2, 0x123456789 }; }
            9: { hdr.options.push_front(2); }
            10: { hdr.options.pop_front(3); }
        }
        // For isValid() of a whole element, p4c writes JSON that BMv2 cannot load.
        if (hdr.options[0].long.isValid()) { hdr.report.valid[0:0] = 1; }
        if (hdr.options[1].text.isValid()) { hdr.report.valid[1:1] = 1; }
        if (hdr.single.isValid()) { hdr.report.valid[2:2] = 1; }
        if (hdr.options[0].short.isValid()) { hdr.report.valid[3:3] = 1; }
    }
}

STAGE(TestEgress) { apply { } }
CHECKSUMS(Verify) { apply { } }
CHECKSUMS(Update) { apply { } }
MAIN
