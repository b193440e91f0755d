/* Numbers in network order, and the headers that every transport has. */
#pragma once
#include "core/basics.h"

#define ETHERNET_BYTES 14
#define ETHERTYPE_IPV4 0x0800
#define IPV4_BYTES 20
#define IPV4_NO_OPTIONS 0x45
#define DONT_FRAGMENT 0x4000
#define TIME_TO_LIVE 64
#define UDP_BYTES 8
#define PROTOCOL_UDP 17
#define NUMBER_MASK 0xFFFFFF /* RDMA numbers its packets in 24 bits */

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

INLINE u16 folded(u64 sum) {
    sum = (sum >> 32) + (u32)sum;
    sum = (sum >> 16) + (u16)sum;
    sum = (sum >> 16) + (u16)sum;
    return (sum >> 16) + sum;
}

INLINE u64 widen_24(u32 low_bits, u64 near) {
    return near + ((int32_t)((low_bits - (u32)near) << 8) >> 8);
}

/* An IPv4 packet, without its header. */
struct datagram {
    u32 src_ip, dst_ip;
    u8 service, protocol;
    u16 stored, size;
    const u8 *bytes;
    u16 label; /* in the identification, which a packet that is never fragmented does not need */
    u16 path;  /* for the shim, and not on the wire */
};

INLINE void ipv4_write(u8 *at, const struct datagram *datagram) {
    u32 first = IPV4_NO_OPTIONS << 24 | datagram->service << 16 | (IPV4_BYTES + datagram->size);
    u32 second = (u32)datagram->label << 16 | DONT_FRAGMENT;
    u32 third = TIME_TO_LIVE << 24 | datagram->protocol << 16;
    u16 checksum = ~folded((u64)first + second + third + datagram->src_ip + datagram->dst_ip);
    at = put32(put32(put32(at, first), second), third | checksum);
    put32(put32(at, datagram->src_ip), datagram->dst_ip);
}

/* Returns whether this is a sound header for a packet of `size` bytes. */
INLINE bool ipv4_read(const u8 *at, u32 stored, u32 size, struct datagram *datagram) {
    if (stored < IPV4_BYTES || at[0] != IPV4_NO_OPTIONS) return false;
    u32 total = get16(at + 2), src_ip = get32(at + 12), dst_ip = get32(at + 16);
    *datagram = (struct datagram){
        src_ip,          dst_ip, at[1], at[9], stored - IPV4_BYTES, total - IPV4_BYTES,
        at + IPV4_BYTES, 0,      0};
    u64 sum = (u64)get32(at) + get32(at + 4) + get32(at + 8) + src_ip + dst_ip;
    return total >= IPV4_BYTES && total <= size && folded(sum) == 0xFFFF;
}

/* With no checksum, as RDMA's packets have none. `datagram` has its size. */
INLINE u8 *udp_write(u8 *at, u16 src_port, u16 dst_port, struct datagram *datagram) {
    datagram->protocol = PROTOCOL_UDP;
    return put32(put32(at, (u32)src_port << 16 | dst_port), (u32)datagram->size << 16);
}

INLINE bool is_marked(const struct datagram *datagram) { return (datagram->service & 3) == 3; }
