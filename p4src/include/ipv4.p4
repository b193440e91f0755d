// Parsing IPv4 with its transport header, and keeping its checksum right.

parser ParseIpv4(packet_in packet, out ipv4_t ipv4, out tcp_t tcp, out udp_t udp,
                 inout flow_t flow) {
    state start {
        packet.extract(ipv4);
        flow.src = ipv4.src;
        flow.dst = ipv4.dst;
        flow.protocol = ipv4.protocol;
        // Only a datagram's first fragment has ports. Using none keeps its fragments on one path.
        transition select(ipv4.ihl, ipv4.more_fragments, ipv4.fragment_offset, ipv4.protocol) {
            (5, 0, 0, PROTOCOL_TCP): parse_tcp;
            (5, 0, 0, PROTOCOL_UDP): parse_udp;
            default: accept;
        }
    }

    state parse_tcp {
        packet.extract(tcp);
        flow.src_port = tcp.src_port;
        flow.dst_port = tcp.dst_port;
        transition accept;
    }

    state parse_udp {
        packet.extract(udp);
        flow.src_port = udp.src_port;
        flow.dst_port = udp.dst_port;
        transition accept;
    }
}

// Options are not parsed, so a header that has them is left for its receiver to check.
control VerifyIpv4(inout ipv4_t ipv4) {
    apply {
        verify_checksum(
            ipv4.isValid() && ipv4.ihl == 5,
            { ipv4.version, ipv4.ihl, ipv4.dscp, ipv4.ecn, ipv4.total_length, ipv4.identification,
              ipv4.flags, ipv4.more_fragments, ipv4.fragment_offset, ipv4.ttl, ipv4.protocol,
              ipv4.src, ipv4.dst },
            ipv4.checksum, HashAlgorithm.csum16);
    }
}

control RememberIpv4(in ipv4_t ipv4, out checksum_base_t base) {
    apply {
        base.checksum = ~ipv4.checksum;
        base.service_word = ~(ipv4.version ++ ipv4.ihl ++ ipv4.dscp ++ ipv4.ecn);
        base.ttl_word = ~(ipv4.ttl ++ ipv4.protocol);
    }
}

// The incremental update of RFC 1624, which also holds for a header with options.
control UpdateIpv4(inout ipv4_t ipv4, in checksum_base_t base) {
    apply {
        update_checksum(
            ipv4.isValid(),
            { base.checksum, base.service_word, base.ttl_word,
              ipv4.version, ipv4.ihl, ipv4.dscp, ipv4.ecn, ipv4.ttl, ipv4.protocol },
            ipv4.checksum, HashAlgorithm.csum16);
    }
}
