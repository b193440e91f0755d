// Puts a packet in the fast queue, and says so in its DSCP. On BMv2 the queue that fills is the
// kernel's, behind the switch, and that one can tell packets apart only by their bytes.

const bit<6> DSCP_EXPEDITED = 46;

control SetPriority(in bit<1> priority, inout ipv4_t ipv4, inout standard_metadata_t std) {
    apply {
        std.priority = (bit<3>) priority;
        if (priority == 1) {
            ipv4.dscp = DSCP_EXPEDITED;
        } else if (ipv4.dscp == DSCP_EXPEDITED) {
            ipv4.dscp = 0;
        }
    }
}
