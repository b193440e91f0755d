// The parser and deparser of a program that adds no header. Its `metadata_t` must have `ports`,
// and `connection` if it defines TRACKS_CONNECTIONS.

struct headers_t {
    ethernet_t ethernet;
    arp_t      arp;
    ipv4_t     ipv4;
    ports_t    ports;
    tcp_t      tcp;
}

parser Parse(packet_in packet, out headers_t hdr, inout metadata_t meta,
             inout standard_metadata_t std) {
    state start {
        packet.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) {
            ETHERTYPE_ARP: parse_arp;
            ETHERTYPE_IPV4: parse_ipv4;
            default: accept;
        }
    }

    state parse_arp {
        packet.extract(hdr.arp);
        transition accept;
    }

    state parse_ipv4 {
        ParseIpv4.apply(packet, hdr.ipv4, hdr.ports, hdr.tcp, meta.ports);
#ifdef TRACKS_CONNECTIONS
        ParseConnection.apply(packet, hdr.ipv4, meta.ports, meta.connection);
#endif
        transition accept;
    }
}

#include "outer_stages.p4"
