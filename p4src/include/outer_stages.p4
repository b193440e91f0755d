// The stages of V1Switch in which a program has nothing to decide.
// Checksums are checked and mended in ingress, where only the packets that need it pay for it.

control Verify(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

control Update(inout headers_t hdr, inout metadata_t meta) {
    apply { }
}

control Deparse(packet_out packet, in headers_t hdr) {
    apply { packet.emit(hdr); }
}
