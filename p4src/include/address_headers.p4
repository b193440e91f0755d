// The wire format of port addresses. docs/data-plane.md draws it.

const bit<16> ETHERTYPE_PORT_ADDRESS = 0x88B5;  // IEEE's first local experimental type

// Any other kind, such as a notice, reaches its host with the shim on.
const bit<8> KIND_DATA  = 0;
const bit<8> KIND_PROBE = 1;

const bit<8> MAX_PORTS  = 31;
const bit<8> MAX_STAMPS = 15;

const bit<32> ETHERNET_BYTES = 14;
const bit<32> SHIM_BYTES     = 4;
const bit<32> PROBE_BYTES    = 6;
const bit<32> STAMP_BYTES    = 6;

header shim_t {
    bit<8>  kind;
    bit<8>  ports_left;
    bit<16> ether_type;  // of what follows the ports
}

header probe_t {
    bit<32> id;
    bit<8>  wanted;
    bit<8>  stamped;
}

header stamp_t {
    bit<16> utilisation;  // 65,535 is a full link
    bit<32> queue_bytes;
}

// A switch reads only the first port. A rack writes up to 15 of them as runs of 8, 4, 2 and 1.
header one_port_t    { bit<8>  ports; }
header two_ports_t   { bit<16> ports; }
header four_ports_t  { bit<32> ports; }
header eight_ports_t { bit<64> ports; }
