// Puts a packet in the fast queue, and says so in its DSCP. On BMv2 the queue that fills is the
// kernel's, behind the switch, and that one can tell packets apart only by their bytes.

const bit<8> DSCP_BITS      = 0xFC;
const bit<8> DSCP_EXPEDITED = 46 << 2;

// The checksum is mended by the difference (RFC 1624), which also holds for a header with options.
action set_service(inout ipv4_t ipv4, in bit<8> service) {
    bit<32> sum = (bit<32>) ~ipv4.checksum + (bit<32>) ~(bit<16>) ipv4.service + (bit<32>) service;
    sum = (sum & 0xFFFF) + (sum >> 16);
    ipv4.checksum = ~(bit<16>) (sum + (sum >> 16));
    ipv4.service = service;
}

control SetPriority(in bit<1> urgent, inout ipv4_t ipv4, inout standard_metadata_t std) {
    apply {
        if (urgent == 1) {
            std.priority = 1;
            set_service(ipv4, ipv4.service & ~DSCP_BITS | DSCP_EXPEDITED);
        } else if (ipv4.service & DSCP_BITS == DSCP_EXPEDITED) {
            set_service(ipv4, ipv4.service & ~DSCP_BITS);
        }
    }
}
