// Every operator, signed and unsigned, at widths of less than a word up to several.
#include <core.p4>
#include <v1model.p4>
#include "common.p4h"

header operands_t { bit<8> width; bit<8> sign; bit<8> count; bit<200> a; bit<200> b; }

// Sixteen of anything fill whole bytes, and most of these fields start in the middle of one.
#define RESULTS(name, type) \
    header name { \
        type sum; type difference; type product; type negation; type left; type right; \
        type high_sum; type low_difference; type both; type either; type one; type flipped; \
        type chosen; type mixed; type doubled; type halved; \
        bit<1> less; bit<1> at_most; bit<1> equal; bit<1> differs; bit<1> more; bit<1> at_least; \
        bit<2> top; bit<72> widened; \
    }
#define BOTH(n) RESULTS(unsigned##n##_t, bit<n>) RESULTS(signed##n##_t, int<n>)
BOTH(7) BOTH(64) BOTH(65) BOTH(200)

#define MEMBERS(n) unsigned##n##_t u##n; signed##n##_t s##n;
struct headers_t {
    operands_t operands;
    MEMBERS(7) MEMBERS(64) MEMBERS(65) MEMBERS(200)
}
struct metadata_t { }

PARSER {
    state start { packet.extract(hdr.operands); transition accept; }
}

#define COMPUTE(out, type, n, wide) { \
    type a = (type) (bit<n>) hdr.operands.a; \
    type b = (type) (bit<n>) hdr.operands.b; \
    out.setValid(); \
    out.sum = a + b; out.difference = a - b; out.product = a * b; out.negation = -a; \
    out.left = a << hdr.operands.count; out.right = a >> hdr.operands.count; \
    out.high_sum = a |+| b; out.low_difference = a |-| b; \
    out.both = a & b; out.either = a | b; out.one = a ^ b; out.flipped = ~a; \
    out.chosen = a < b && !(b == 0) || hdr.operands.count == 1 ? a : b; \
    out.mixed = ((a * b + 3) >> 2) - (b << 5); \
    out.doubled = a << 1; out.halved = b >> 1; \
    out.less = (bit<1>) (a < b); out.at_most = (bit<1>) (a <= b); \
    out.equal = (bit<1>) (a == b); out.differs = (bit<1>) (a != b); \
    out.more = (bit<1>) (a > b); out.at_least = (bit<1>) (a >= b); \
    out.top = a[n - 1:n - 1] ++ b[0:0]; \
    out.widened = (bit<72>) (wide) a; \
}
#define AT_WIDTH(n) if (hdr.operands.width == n) { \
    if (hdr.operands.sign == 0) COMPUTE(hdr.u##n, bit<n>, n, bit<72>) \
    else COMPUTE(hdr.s##n, int<n>, n, int<72>) \
}

STAGE(TestIngress) {
    action at_7() { AT_WIDTH(7) }
    action at_64() { AT_WIDTH(64) }
    action at_65() { AT_WIDTH(65) }
    action at_200() { AT_WIDTH(200) }
    apply {
        std.egress_spec = 1;
        at_7(); at_64(); at_65(); at_200();
    }
}

STAGE(TestEgress) { apply { } }
CHECKSUMS(Verify) { apply { } }
CHECKSUMS(Update) { apply { } }
MAIN
