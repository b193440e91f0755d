/* TCP headers, to and from their bytes. */
#pragma once
#include "hosts/wire.h"

#define PROTOCOL_TCP 6
#define MAPPING_BYTES 24
#define MOST_SACKS 3

enum tcp_flag { FIN = 1, SYN = 2, RST = 4, ACK = 16, ECE = 64, CWR = 128 };

/* MPTCP's option (RFC 8684). Keys and tokens are zeros, since no one has to be fooled or told
 * apart. */
enum multipath { PLAIN, CAPABLE, JOIN, DATA_ACK, MAPPING };

struct header {
    u16 src_port, dst_port;
    u32 seq, ack, stamp, echo;
    u16 payload, mss;
    u8 service, flags, sack_count, multipath;
    u32 sacks[MOST_SACKS][2];
    u32 data_ack;
    u64 data_seq;
};

/* Completes a datagram that has its addresses. */
void header_write(u8 *at, const struct header *header, struct datagram *datagram);
/* Returns whether the datagram has a sound header. */
bool header_read(const struct datagram *datagram, struct header *header);
