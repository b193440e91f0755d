// Tells the controller that a flow began or ended. A digest is a copy: the packet goes on.

#include "connections.p4"

const bit<32> TRACKED_FLOWS = 16384;

struct flow_report_t {
    ipv4_address_t src;
    ipv4_address_t dst;
    bit<8>         protocol;
    bit<16>        src_port;
    bit<16>        dst_port;
    bit<6>         label;  // the DSCP, in which a host may declare the flow's size
    bit<1>         ended;
}

const bit<8> TCP_FIN = 0x01;
const bit<8> TCP_SYN = 0x02;
const bit<8> TCP_RST = 0x04;
const bit<8> TCP_ACK = 0x10;

control ReportConnection(in ipv4_t ipv4, in connection_t connection, in tcp_t tcp, in bit<1> known) {
    apply {
        bool closes = connection.closes == 1 || (tcp.isValid() && tcp.flags & (TCP_FIN | TCP_RST) != 0);
        // The direction that only acknowledges is no flow.
        if (closes || (known == 0 && connection.is_reply == 0
                && (!tcp.isValid() || tcp.flags & (TCP_SYN | TCP_ACK) == TCP_SYN
                    || ipv4.total_length > 20 + ((bit<16>) tcp.offset[7:4] << 2)))) {
            // BMv2 loses reports when one digest is sent from two places.
            digest<flow_report_t>(1, { ipv4.src, ipv4.dst, ipv4.protocol, connection.ports.src,
                                       connection.ports.dst, ipv4.service[7:2], (bit<1>) closes });
        }
    }
}

// For a program without ParseConnection, to which each five-tuple of UDP is a flow.
control ReportFlow(in ipv4_t ipv4, in flow_ports_t ports, in tcp_t tcp, in bit<1> known) {
    apply { ReportConnection.apply(ipv4, { ports, 0, 0 }, tcp, known); }
}
