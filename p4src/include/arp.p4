// A rack answers its hosts' ARP requests itself, so that nothing is ever flooded.
// It needs no table: a host's MAC address is 02:00 followed by its IPv4 address.

const bit<16> ETHERTYPE_ARP = 0x0806;
const bit<16> ARP_REQUEST   = 1;
const bit<16> ARP_REPLY     = 2;

header arp_t {
    bit<16>        hardware_type;
    bit<16>        protocol_type;
    bit<16>        lengths;
    bit<16>        operation;
    mac_t          sender_mac;
    ipv4_address_t sender_ip;
    mac_t          target_mac;
    ipv4_address_t target_ip;
}

control AnswerArp(inout ethernet_t ethernet, inout arp_t arp, inout standard_metadata_t std) {
    apply {
        // A host that announces or tests its own address must hear no answer.
        if (arp.operation == ARP_REQUEST && arp.protocol_type == ETHERTYPE_IPV4
                && arp.sender_ip != arp.target_ip && arp.sender_ip != 0) {
            ipv4_address_t wanted = arp.target_ip;
            arp.operation = ARP_REPLY;
            arp.target_mac = arp.sender_mac;
            arp.target_ip = arp.sender_ip;
            arp.sender_mac = 16w0x0200 ++ wanted;
            arp.sender_ip = wanted;
            ethernet.dst = ethernet.src;
            ethernet.src = arp.sender_mac;
            std.egress_spec = std.ingress_port;
        } else {
            mark_to_drop(std);
        }
    }
}
