/* The transport's header, after UDP's. With Ethernet and IPv4 they make 64 bytes.
 * The layout is our own. `manypath.packets.Uet` and `p4src/include/connections.p4` read it too. */
#pragma once
#include "hosts/wire.h"

#define UET_PORT 4793
#define UET_BYTES (UDP_BYTES + 22)
#define HEADER_BYTES (ETHERNET_BYTES + IPV4_BYTES + UET_BYTES)
#define BITMAP_PACKETS 64

/* A reply has the bit 2. */
enum kind { DATA, CLOSE, ACK, NACK };
/* A reply echoes the first two of the packet that caused it. */
enum flag { RESENT = 1, MARKED = 2, WANTS_ACK = 4, LAST_HOP = 8 };

struct header {
    u16 entropy;    /* UDP's source port */
    u16 connection; /* the same for path 0 */
    u8 kind, flags;
    u32 number; /* the packet's, or that of the one that is answered */
    /* An ACK's. Its bitmap begins `back` packets before `number`, with the lowest bit. */
    u8 back;
    u32 expected, received_bytes;
    u64 bitmap;
};

INLINE void header_write(u8 *at, const struct header *header, u32 payload,
                         struct datagram *datagram) {
    datagram->stored = UET_BYTES;
    datagram->size = UET_BYTES + payload;
    at = put16(udp_write(at, header->entropy, UET_PORT, datagram), header->connection);
    at = put32(at, (u32)header->kind << 28 | header->flags << 24 | (header->number & NUMBER_MASK));
    at = put32(at, (u32)header->back << 24 | (header->expected & NUMBER_MASK));
    put32(put32(put32(at, header->received_bytes), header->bitmap >> 32), header->bitmap);
}

INLINE bool header_read(const struct datagram *datagram, struct header *header) {
    const u8 *at = datagram->bytes;
    if (datagram->protocol != PROTOCOL_UDP || MIN(datagram->stored, datagram->size) < UET_BYTES ||
        get16(at + 2) != UET_PORT)
        return false;
    *header = (struct header){
        .entropy = get16(at),
        .connection = get16(at + 8),
        .kind = at[10] >> 4,
        .flags = at[10] & 15,
        .number = get32(at + 10) & NUMBER_MASK,
        .back = at[14],
        .expected = get32(at + 14) & NUMBER_MASK,
        .received_bytes = get32(at + 18),
        .bitmap = (u64)get32(at + 22) << 32 | get32(at + 26),
    };
    return true;
}

/* A port that trims leaves UDP's length as it was. */
INLINE bool is_trimmed(const struct datagram *datagram) {
    return get16(datagram->bytes + 4) > datagram->size;
}
