// A link's load is best read where it arrives: on BMv2, `sent` includes what the kernel's queue
// drops afterwards.

const bit<32> PORT_NUMBERS = 512;

control CountReceived(in standard_metadata_t std) {
    counter(PORT_NUMBERS, CounterType.packets_and_bytes) received;
    apply { received.count((bit<32>) std.ingress_port); }
}

control CountSent(in standard_metadata_t std) {
    counter(PORT_NUMBERS, CounterType.packets_and_bytes) sent;
    apply { sent.count((bit<32>) std.egress_port); }
}
