// Clones, multicast, resubmission, recirculation, digests and packet I/O. A packet's first bytes
// say what is done to it, and egress reports the metadata that each copy had.
#include <core.p4>
#include <v1model.p4>
#include "common.p4h"

const bit<9> CPU_PORT = 510;
const bit<9> LOOP_PORT = 400;

@controller_header("packet_out")
header packet_out_t { bit<9> port; bit<7> note; }
@controller_header("packet_in")
header packet_in_t { bit<9> port; bit<7> note; }

header orders_t {
    bit<1> clone_in; bit<1> clone_out; bit<1> resubmit; bit<1> recirculate; bit<1> report;
    bit<1> drop_out; bit<1> cut; bit<1> to_cpu;
    bit<2> session; bit<2> group; bit<2> priority; bit<2> port;
    bit<8> value;
}
header report_t {
    bit<8> instance; bit<16> ingress_port; bit<16> egress_port; bit<16> replica; bit<16> length;
    bit<8> kept; bit<8> lost; bit<8> parsed; bit<8> in_order;
}
struct headers_t { packet_in_t to_cpu; packet_out_t from_cpu; orders_t orders; report_t report; }
struct metadata_t {
    @field_list(1)
    bit<8> kept;
    bit<8> lost;
    bit<8> parsed;
}
struct sample_t { bit<8> value; bit<9> port; bit<72> wide; }

PARSER {
    state start {
        transition select(std.ingress_port) { CPU_PORT: from_cpu; default: orders; }
    }
    state from_cpu { packet.extract(hdr.from_cpu); transition accept; }
    state orders { packet.extract(hdr.orders); meta.parsed = 0x77; transition accept; }
}

STAGE(TestIngress) {
    apply {
        if (hdr.from_cpu.isValid()) {
            std.egress_spec = hdr.from_cpu.port;
            meta.kept = (bit<8>) hdr.from_cpu.note;
            hdr.from_cpu.setInvalid();
            exit;
        }
        if (!hdr.orders.isValid()) {
            mark_to_drop(std);
            exit;
        }
        // Without end: only the embedded switch is ever sent this.
        if (std.ingress_port == LOOP_PORT || meta.kept == 0xFF) {
            meta.kept = 0xFF;
            resubmit_preserving_field_list(1);
            exit;
        }
        bool fresh = std.instance_type == 0;
        meta.kept = meta.kept + 1;
        meta.lost = meta.lost + 1;
        std.egress_spec = hdr.orders.to_cpu == 1 ? CPU_PORT : (bit<9>) hdr.orders.port;
        std.mcast_grp = (bit<16>) hdr.orders.group;
        std.priority = (bit<3>) hdr.orders.priority;
        hdr.orders.value = hdr.orders.value + 1;
        if (hdr.orders.clone_in == 1) {
            clone_preserving_field_list(CloneType.I2E, (bit<32>) hdr.orders.session, 1);
        }
        if (hdr.orders.report == 1) {
            digest<sample_t>(1, { hdr.orders.value, std.ingress_port, hdr.orders.value ++ 64w5 });
        }
        if (fresh && hdr.orders.resubmit == 1) { resubmit_preserving_field_list(1); }
        if (hdr.orders.cut == 1) { truncate(9); }
    }
}

STAGE(TestEgress) {
    apply {
        bool in_order = std.ingress_global_timestamp <= std.egress_global_timestamp
                        && std.enq_timestamp <= (bit<32>) std.egress_global_timestamp;
        hdr.report = {
            (bit<8>) std.instance_type, (bit<16>) std.ingress_port, (bit<16>) std.egress_port,
            std.egress_rid, (bit<16>) std.packet_length, meta.kept, meta.lost, meta.parsed,
            (bit<8>) (bit<1>) in_order
        };
        if (hdr.orders.isValid() && std.instance_type != 2) {
            if (hdr.orders.clone_out == 1) { clone(CloneType.E2E, (bit<32>) hdr.orders.session); }
            if (hdr.orders.drop_out == 1) { mark_to_drop(std); }
            if (hdr.orders.recirculate == 1) {
                hdr.orders.recirculate = 0;
                recirculate_preserving_field_list(1);
                exit;
            }
        }
        if (std.egress_port == CPU_PORT) { hdr.to_cpu = { std.ingress_port, 7w42 }; }
    }
}

CHECKSUMS(Verify) { apply { } }
CHECKSUMS(Update) { apply { } }
MAIN
