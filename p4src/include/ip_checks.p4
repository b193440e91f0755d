// What a router does to the IPv4 header.

// Options are not parsed, so a header that has them is left for its receiver to check.
control CheckHeader(in ipv4_t ipv4, out bit<16> residue) {
    apply {
        residue = 0;
        if (ipv4.version_ihl == IPV4_NO_OPTIONS) {
            hash(residue, HashAlgorithm.csum16, 16w0,
                 { ipv4.version_ihl, ipv4.service, ipv4.total_length, ipv4.identification,
                   ipv4.fragment, ipv4.ttl, ipv4.protocol, ipv4.checksum, ipv4.src, ipv4.dst },
                 32w0x10000);
        } else if (ipv4.version_ihl < IPV4_NO_OPTIONS || ipv4.version_ihl > 0x4F) {
            residue = 1;
        }
    }
}

// One less in the TTL is 0x100 more in the checksum, in one's complement.
control LowerTtl(inout ipv4_t ipv4) {
    apply {
        ipv4.ttl = ipv4.ttl - 1;
        if (ipv4.checksum >= 0xFEFF) {
            ipv4.checksum = ipv4.checksum - 0xFEFF;
        } else {
            ipv4.checksum = ipv4.checksum + 0x100;
        }
    }
}
