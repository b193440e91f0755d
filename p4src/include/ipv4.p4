// Parses IPv4 and the start of its transport header.

const bit<8>  IPV4_NO_OPTIONS = 0x45;
const bit<16> IS_FRAGMENT     = 0x3FFF;

parser ParseIpv4(packet_in packet, out ipv4_t ipv4, out ports_t ports, out tcp_t tcp,
                 inout flow_ports_t flow_ports) {
    state start {
        packet.extract(ipv4);
        // Only a datagram's first fragment has ports. Using none keeps its fragments on one path.
        transition select(ipv4.version_ihl, ipv4.fragment, ipv4.protocol) {
            (IPV4_NO_OPTIONS, 0 &&& IS_FRAGMENT, PROTOCOL_TCP): parse_ports;
            (IPV4_NO_OPTIONS, 0 &&& IS_FRAGMENT, PROTOCOL_UDP): parse_ports;
            default: accept;
        }
    }

    state parse_ports {
        packet.extract(ports);
        flow_ports = { ports.src, ports.dst };
        transition select(ipv4.protocol) {
            PROTOCOL_TCP: parse_tcp;
            default: accept;
        }
    }

    state parse_tcp {
        packet.extract(tcp);
        transition accept;
    }
}
