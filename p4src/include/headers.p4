// The standard headers, and what every program works out from them.
// BMv2's time goes by the field, so fields that no program tells apart are merged.

typedef bit<9>  port_t;
typedef bit<48> mac_t;
typedef bit<32> ipv4_address_t;

const bit<32> PORTS = 512;
// With MPTCP a host has up to eight.
const bit<32> HOST_ADDRESSES = 8 * PORTS;

const bit<16> ETHERTYPE_IPV4 = 0x0800;
const bit<8>  PROTOCOL_TCP   = 6;
const bit<8>  PROTOCOL_UDP   = 17;

header ethernet_t {
    mac_t   dst;
    mac_t   src;
    bit<16> ether_type;
}

header ipv4_t {
    bit<8>         version_ihl;
    bit<8>         service;  // DSCP and ECN
    bit<16>        total_length;
    bit<16>        identification;
    bit<16>        fragment;  // flags and offset
    bit<8>         ttl;
    bit<8>         protocol;
    bit<16>        checksum;
    ipv4_address_t src;
    ipv4_address_t dst;
}

// The start of TCP and of UDP.
header ports_t {
    bit<16> src;
    bit<16> dst;
}

// TCP from after its ports to its flags.
header tcp_t {
    bit<64> numbers;
    bit<8>  offset;
    bit<8>  flags;
}

// Fragments, packets with IP options, and protocols without ports have ports of zero.
struct flow_ports_t {
    bit<16> src;
    bit<16> dst;
}
