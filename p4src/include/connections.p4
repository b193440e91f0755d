// Which flow a packet belongs to, for the tables and the reports.
//
// A sprayed transport changes its source port from packet to packet. That is what is hashed, but
// its flow is known by the port in its own header, with the two ports swapped in a reply.
// For RoCE that is the low bits of the queue pair's number.

const bit<16> ROCE_PORT = 4791;
const bit<16> UET_PORT  = 4793;

const bit<8> ROCE_CLOSE        = 0x05;  // a send with an immediate
const bit<8> ROCE_ACKNOWLEDGE  = 0x11;
const bit<8> ROCE_NOTIFICATION = 0x81;

const bit<4> UET_CLOSE = 1;
const bit<4> UET_REPLY = 2;  // a bit of the kind

// From UDP's length on. It is only looked at, so no program has to emit it.
header uet_start_t {
    bit<32> rest_of_udp;
    bit<16> connection;
    bit<4>  kind;
    bit<4>  flags;
}

header roce_start_t {
    bit<32> rest_of_udp;
    bit<8>  opcode;
    bit<40> other_fields;
    bit<16> queue_pair;
}

struct connection_t {
    flow_ports_t ports;
    bit<1>       closes;
    bit<1>       is_reply;
}

// After ParseIpv4.
parser ParseConnection(packet_in packet, in ipv4_t ipv4, in flow_ports_t ports,
                       inout connection_t connection) {
    uet_start_t  uet;
    roce_start_t roce;

    state start {
        connection.ports = ports;
        transition select(ipv4.protocol, ports.dst) {
            (PROTOCOL_UDP, UET_PORT): check_length;
            (PROTOCOL_UDP, ROCE_PORT): check_length;
            default: accept;
        }
    }

    // Under 16 bytes it is some other datagram, and looking past its end would drop it.
    state check_length {
        transition select(packet.lookahead<bit<16>>(), ports.dst) {
            (0 &&& 0xFFF0, _): accept;
            (_, UET_PORT): parse_uet;
            default: parse_roce;
        }
    }

    state parse_uet {
        uet = packet.lookahead<uet_start_t>();
        connection.ports.src = uet.connection;
        transition select(uet.kind) {
            UET_CLOSE: closes;
            UET_REPLY &&& UET_REPLY: replies;
            default: accept;
        }
    }

    state parse_roce {
        roce = packet.lookahead<roce_start_t>();
        connection.ports.src = roce.queue_pair;
        transition select(roce.opcode) {
            ROCE_CLOSE: closes;
            ROCE_ACKNOWLEDGE: replies;
            ROCE_NOTIFICATION: replies;
            default: accept;
        }
    }

    state closes {
        connection.closes = 1;
        transition accept;
    }

    state replies {
        connection.ports = { ports.dst, connection.ports.src };
        connection.is_reply = 1;
        transition accept;
    }
}
