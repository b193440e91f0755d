/* RoCEv2's headers: the base transport header after UDP's, and an ACK's extended one. */
#pragma once
#include "hosts/wire.h"

#define ROCE_PORT 4791
#define BTH_BYTES 12
#define ICRC_BYTES 4 /* which is left as zeros, like the payload */
#define ROCE_BYTES (UDP_BYTES + BTH_BYTES + ICRC_BYTES)
#define HEADER_BYTES (ETHERNET_BYTES + IPV4_BYTES + ROCE_BYTES)
#define EXTENSION_BYTES 4
#define NOTIFICATION_BYTES 16

enum opcode {
    SEND_FIRST,
    SEND_MIDDLE,
    SEND_LAST,
    SEND_ONLY = 4,
    CLOSE, /* a send with an immediate and no payload */
    ACKNOWLEDGE = 0x11,
    NOTIFICATION = 0x81,
};
enum syndrome { ACKED = 0x1F, OUT_OF_SEQUENCE = 0x60 };

struct header {
    u16 entropy; /* UDP's source port */
    u16 pair;    /* both ends' number for the queue pair, and its source port for path 0 */
    u8 opcode, syndrome;
    bool wants_ack;
    u16 payload;
    u32 number;  /* an ACK's is the last packet in order, and a NAK's the first that is missing */
    u32 trigger; /* in place of the count of messages: the packet that is answered */
};

INLINE u32 padded(u32 payload) { return (payload + 3) & ~3; }

/* The stored bytes reach where a frame with no payload would end, so that decoders find all. */
INLINE void header_write(u8 *at, const struct header *header, struct datagram *datagram) {
    bool is_notification = header->opcode == NOTIFICATION;
    u32 more = is_notification ? NOTIFICATION_BYTES : header->opcode >= CLOSE ? EXTENSION_BYTES : 0;
    u32 padding = padded(header->payload) - header->payload;
    datagram->stored = ROCE_BYTES + more;
    datagram->size = datagram->stored + padded(header->payload);
    at = udp_write(at, header->entropy, ROCE_PORT, datagram);
    at = put32(at, (u32)header->opcode << 24 | padding << 20 | 0xFFFF);
    at = put32(at, is_notification << 30 | header->pair);
    at = put32(at, (u32)header->wants_ack << 31 | (header->number & NUMBER_MASK));
    memset(put32(at, (u32)header->syndrome << 24 | (header->trigger & NUMBER_MASK)), 0,
           NOTIFICATION_BYTES);
}

INLINE bool header_read(const struct datagram *datagram, struct header *header) {
    const u8 *at = datagram->bytes + UDP_BYTES;
    if (datagram->protocol != PROTOCOL_UDP || MIN(datagram->stored, datagram->size) < ROCE_BYTES ||
        get16(datagram->bytes + 2) != ROCE_PORT)
        return false;
    *header = (struct header){
        .entropy = get16(datagram->bytes),
        .pair = get16(at + 6),
        .opcode = at[0],
        .syndrome = at[12],
        .wants_ack = at[8] >> 7,
        .payload = at[0] < CLOSE ? datagram->size - ROCE_BYTES - (at[1] >> 4 & 3) : 0,
        .number = get32(at + 8) & NUMBER_MASK,
        .trigger = get32(at + 12) & NUMBER_MASK,
    };
    return true;
}
