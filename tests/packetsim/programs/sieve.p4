// Joins ports 0 and 1, and drops every hundredth long frame.

#include <core.p4>
#include <v1model.p4>

struct headers_t { }
struct metadata_t { }

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start { transition accept; }
}

control Forward(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    register<bit<8>>(1) seen;

    apply {
        std.egress_spec = std.ingress_port ^ 1;
        if (std.packet_length > 1000) {
            bit<8> count;
            seen.read(count, 0);
            seen.write(0, count == 99 ? 0 : count + 1);
            if (count == 99) {
                mark_to_drop(std);
            }
        }
    }
}

control Leave(inout headers_t hdr, inout metadata_t meta, inout standard_metadata_t std) {
    apply { }
}

control Nothing(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply { }
}

V1Switch(Parse(), Nothing(), Forward(), Leave(), Nothing(), Deparse()) main;
