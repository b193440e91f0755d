// Tells the controller that a flow began or ended. A digest is a copy: the packet goes on.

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

control ReportFlow(in flow_t flow, in ipv4_t ipv4, in tcp_t tcp, in bool known) {
    apply {
        bit<1> ended = 0;
        bool began = !known;
        if (tcp.isValid()) {
            ended = tcp.fin | tcp.rst;
            // The direction that only acknowledges is no flow.
            bool has_data = ipv4.total_length > 20 + ((bit<16>) tcp.data_offset << 2);
            began = began && (has_data || (tcp.syn == 1 && tcp.ack == 0));
        }
        if (began || ended == 1) {
            digest<flow_report_t>(1, { flow.src, flow.dst, flow.protocol, flow.src_port,
                                       flow.dst_port, ipv4.dscp, ended });
        }
    }
}
