/* IPv4 and TCP headers, to and from their bytes. */
#pragma once
#include "basics.h"

#define ETHERNET_BYTES 14
#define ETHERTYPE_IPV4 0x0800
#define TCP_MSS 1448 /* what 1,500 bytes leave after IPv4, and TCP with timestamps */
#define MAPPING_BYTES 24
#define MOST_SACKS 3

enum tcp_flag { FIN = 1, SYN = 2, RST = 4, ACK = 16, ECE = 64, CWR = 128 };

/* MPTCP's option (RFC 8684). Keys and tokens are zeros, since no one has to be fooled or told
 * apart. */
enum multipath { PLAIN, CAPABLE, JOIN, DATA_ACK, MAPPING };

struct header {
    u32 src_ip, dst_ip;
    u16 src_port, dst_port;
    u32 seq, ack, stamp, echo;
    u16 payload;
    u8 service, flags, sack_count, multipath;
    u32 sacks[MOST_SACKS][2];
    u32 data_ack;
    u64 data_seq;
};

INLINE u8 *put16(u8 *at, u16 value) {
    value = __builtin_bswap16(value);
    return (u8 *)memcpy(at, &value, 2) + 2;
}

INLINE u8 *put32(u8 *at, u32 value) {
    value = __builtin_bswap32(value);
    return (u8 *)memcpy(at, &value, 4) + 4;
}

INLINE u16 get16(const u8 *at) { return at[0] << 8 | at[1]; }

INLINE u32 get32(const u8 *at) {
    u32 value;
    memcpy(&value, at, 4);
    return __builtin_bswap32(value);
}

/* A number of which only the low 32 bits were sent, given one that is near it. */
INLINE u64 widen(u32 low_bits, u64 near) { return near + (int32_t)(low_bits - (u32)near); }

/* Returns the bytes written. */
u32 header_write(u8 *ip, const struct header *header);
/* Returns whether these are sound headers for a packet of `size` bytes. */
bool header_read(const u8 *ip, u32 stored, u32 size, struct header *header);
