// Every kind of match and table. Each table leaves its mark in a field of its own.
#include <core.p4>
#include <v1model.p4>
#include "common.p4h"

header keys_t { bit<4> a; bit<12> b; bit<32> c; bit<128> d; bit<16> flow; }
header extra_t { bit<8> value; }
header marks_t {
    bit<8> exact; bit<8> lpm; bit<8> ternary; bit<8> range; bit<8> fixed; bit<8> fixed_lpm;
    bit<8> member; bit<8> group; bit<8> one_shot; bit<8> path; bit<72> wide;
}
struct headers_t { marks_t marks; keys_t keys; extra_t extra; }
struct metadata_t { }

PARSER {
    state start { packet.extract(hdr.keys); packet.extract(hdr.extra); transition accept; }
}

STAGE(TestIngress) {
    action mark_exact(bit<8> mark, bit<72> wide) { hdr.marks.exact = mark; hdr.marks.wide = wide; }
    action mark_lpm(bit<8> mark) { hdr.marks.lpm = mark; }
    action mark_ternary(bit<8> mark) { hdr.marks.ternary = mark; }
    action mark_range(bit<8> mark) { hdr.marks.range = mark; }
    action mark_fixed(bit<8> mark) { hdr.marks.fixed = mark; }
    action mark_fixed_lpm(bit<8> mark) { hdr.marks.fixed_lpm = mark; }
    action mark_member(bit<8> mark) { hdr.marks.member = mark; }
    action mark_group(bit<8> mark) { hdr.marks.group = mark; }
    action mark_one_shot(bit<8> mark) { hdr.marks.one_shot = mark; }
    action leave() { hdr.marks.path = 0xEE; exit; }
    action drop() { mark_to_drop(std); }

    direct_counter(CounterType.packets_and_bytes) exact_counter;
    table by_exact {
        key = { hdr.keys.a: exact @name("a"); hdr.keys.d: exact @name("d"); }
        actions = { mark_exact; @defaultonly NoAction; }
        counters = exact_counter;
        support_timeout = true;
        size = 200000;
    }
    table by_lpm {
        key = { hdr.keys.c: lpm @name("c"); hdr.keys.a[0:0]: exact @name("odd"); }
        actions = { mark_lpm; @tableonly leave; drop; }
        default_action = mark_lpm(0xDD);
    }
    direct_counter(CounterType.packets) ternary_counter;
    table by_ternary {
        key = {
            hdr.keys.b: ternary @name("b");
            hdr.keys.a: optional @name("a");
            hdr.keys.d: lpm @name("d");
            hdr.extra.isValid(): exact @name("has_extra");
            hdr.extra.value: ternary @name("extra");
        }
        actions = { mark_ternary; NoAction; }
        const default_action = NoAction;
        counters = ternary_counter;
    }
    table by_range {
        key = {
            hdr.keys.b: range @name("b");
            hdr.keys.d: range @name("d");
            hdr.keys.flow & 3: ternary @name("flow");
        }
        actions = { mark_range; }
    }
    table fixed {
        key = {
            hdr.keys.a: ternary @name("a");
            hdr.keys.b: range @name("b");
            std.ingress_port: optional @name("port");
        }
        actions = { mark_fixed; }
        const entries = {
            (1, 0 .. 2000, _): mark_fixed(1);
            (1 &&& 1, _, 2): mark_fixed(2);
            (_, 1000 .. 3000, _): mark_fixed(3);
        }
    }
    table fixed_lpm {
        key = { hdr.keys.b: lpm @name("b"); }
        actions = { mark_fixed_lpm; }
        const entries = {
            0x800 &&& 0x800: mark_fixed_lpm(1);
            0xC00 &&& 0xE00: mark_fixed_lpm(2);
            _: mark_fixed_lpm(3);
        }
    }
    table tiny {
        key = { hdr.keys.flow: exact @name("flow"); }
        actions = { NoAction; }
        size = 2;
    }

    action_profile(16) members;
    table by_member {
        key = { hdr.keys.a: exact @name("a"); }
        actions = { mark_member; }
        implementation = members;
    }
    action_selector(HashAlgorithm.crc16, 32w64, 32w16) groups;
    table by_group {
        key = { hdr.keys.a: exact @name("a"); hdr.keys.flow: selector; hdr.extra.value: selector; }
        actions = { mark_group; }
        implementation = groups;
    }
    @max_group_size(20)
    action_selector(HashAlgorithm.crc32, 32w256, 32w8) action_sets;
    table by_one_shot {
        key = { hdr.keys.a: exact @name("a"); hdr.keys.flow: selector; hdr.keys.b: selector; }
        actions = { mark_one_shot; }
        implementation = action_sets;
    }

    apply {
        std.egress_spec = 1;
        hdr.marks.setValid();
        if (!hdr.keys.isValid()) { exit; }
        if (by_exact.apply().hit) { hdr.marks.path = 1; }
        switch (by_lpm.apply().action_run) {
            mark_lpm: { hdr.marks.path = hdr.marks.path | 2; }
            drop: { return; }
        }
        if (by_ternary.apply().miss) { hdr.marks.path = hdr.marks.path | 4; }
        by_range.apply();
        fixed.apply();
        fixed_lpm.apply();
        tiny.apply();
        by_member.apply();
        if (by_group.apply().hit) { hdr.marks.path = hdr.marks.path | 8; }
        by_one_shot.apply();
    }
}

STAGE(TestEgress) { apply { hdr.marks.path = hdr.marks.path ^ 0x80; } }
CHECKSUMS(Verify) { apply { } }
CHECKSUMS(Update) { apply { } }
MAIN
