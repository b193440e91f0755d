// A link's load is best read where it arrives: on BMv2, `sent` includes what the kernel's queue
// drops afterwards.

control CountReceived(in standard_metadata_t std) {
    counter(PORTS, CounterType.packets_and_bytes) received;
    apply {
        if ((bit<32>) std.ingress_port < PORTS) {
            received.count((bit<32>) std.ingress_port);
        }
    }
}

control CountSent(in standard_metadata_t std) {
    counter(PORTS, CounterType.packets_and_bytes) sent;
    apply {
        if ((bit<32>) std.egress_port < PORTS) {
            sent.count((bit<32>) std.egress_port);
        }
    }
}
