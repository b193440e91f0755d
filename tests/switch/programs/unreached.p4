// A branch that is never taken. p4c drops what only it uses from the JSON, but not from the P4Info.
#include <core.p4>
#include <v1model.p4>
#include "common.p4h"

header tag_t { bit<8> value; }
struct headers_t { tag_t tag; }
struct metadata_t { bit<2> colour; }
struct trace_t { bit<8> value; }

PARSER {
    state start { packet.extract(hdr.tag); transition accept; }
}

STAGE(TestIngress) {
    counter(4, CounterType.packets) traced;
    meter(4, MeterType.packets) throttle;
    direct_counter(CounterType.packets) hits;
    action_profile(4) marks;

    action mark(bit<8> value) { hdr.tag.value = value; }
    action send(bit<9> port) { std.egress_spec = port; }

    table trace {
        key = { hdr.tag.value: exact @name("tag"); }
        actions = { mark; }
        counters = hits;
    }
    table trace_indirectly {
        key = { hdr.tag.value: exact @name("tag"); }
        actions = { mark; }
        implementation = marks;
    }
    table fixed {
        key = { hdr.tag.value: exact @name("tag"); }
        actions = { send; }
        const entries = { 3: send(3); }
    }
    table chosen {
        key = { hdr.tag.value: exact @name("tag"); }
        actions = { send; }
        size = 2;
    }

    apply {
        bit<8> verbosity = 0;
        if (verbosity > 0) {
            trace.apply();
            trace_indirectly.apply();
            traced.count(0);
            throttle.execute_meter(0, meta.colour);
            digest<trace_t>(1, { hdr.tag.value });
        }
        std.egress_spec = 1;
        fixed.apply();
        chosen.apply();
    }
}

STAGE(TestEgress) { apply { } }
CHECKSUMS(Verify) { apply { } }
CHECKSUMS(Update) { apply { } }
MAIN
