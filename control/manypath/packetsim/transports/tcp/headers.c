#include "headers.h"

enum option {
    END_OF_OPTIONS,
    NOP,
    MSS,
    WINDOW_SCALE,
    SACK_PERMITTED,
    SACK,
    TIMESTAMPS = 8,
    MPTCP = 30
};
enum multipath_subtype { MP_CAPABLE, MP_JOIN, MP_DSS };
enum dss_flag { HAS_ACK = 1, HAS_MAPPING = 4, LONG_MAPPING = 8 };

#define LARGEST_WINDOW_SHIFT 14

static u8 *put_option(u8 *at, enum option kind, u32 length, u16 value) {
    return put32(at, kind << 24 | length << 16 | value);
}

static u8 *put_multipath(u8 *at, const struct header *header) {
    if (header->multipath == DATA_ACK)
        return put32(put_option(at, MPTCP, 8, MP_DSS << 12 | HAS_ACK), header->data_ack);
    if (header->multipath == MAPPING) {
        at = put_option(at, MPTCP, 22, MP_DSS << 12 | HAS_ACK | HAS_MAPPING | LONG_MAPPING);
        at = put32(put32(put32(at, header->data_ack), header->data_seq >> 32), header->data_seq);
        return put32(put32(at, header->seq), header->payload << 16);
    }
    u32 step = header->flags & SYN ? (header->flags & ACK) != 0 : 2;
    u32 length = header->multipath == JOIN ? (u8[]){12, 16, 24}[step] : 4 + 8 * step;
    memset(at, 0, length);
    put_option(at, MPTCP, length, header->multipath == JOIN ? MP_JOIN << 12 : 0x0101);
    return at + length;
}

INLINE u8 *put_options(u8 *at, const struct header *header) {
    if (RARELY(header->flags & SYN)) {
        at = put_option(at, MSS, 4, header->mss + 12);
        at = put32(at, NOP << 24 | WINDOW_SCALE << 16 | 3 << 8 | LARGEST_WINDOW_SHIFT);
    }
    u32 before_stamps = header->flags & SYN ? SACK_PERMITTED << 8 | 2 : NOP << 8 | NOP;
    at = put32(at, before_stamps << 16 | TIMESTAMPS << 8 | 10);
    at = put32(put32(at, header->stamp), header->echo);
    if (header->sack_count)
        at = put32(at, NOP << 24 | NOP << 16 | SACK << 8 | (2 + 8 * header->sack_count));
    for (u32 i = 0; i < header->sack_count; i++)
        at = put32(put32(at, header->sacks[i][0]), header->sacks[i][1]);
    return header->multipath ? put_multipath(at, header) : at;
}

inline void header_write(u8 *at, const struct header *header, struct datagram *datagram) {
    u32 bytes = put_options(at + 20, header) - at, size = bytes + header->payload;
    u32 ports = (u32)header->src_port << 16 | header->dst_port;
    u32 flags = bytes << 26 | header->flags << 16 | UINT16_MAX;
    u64 sum = (u64)datagram->src_ip + datagram->dst_ip + PROTOCOL_TCP + size + ports + header->seq +
              header->ack + flags;
    for (u32 i = 20; i < bytes; i += 4) sum += get32(at + i);
    at = put32(put32(put32(put32(at, ports), header->seq), header->ack), flags);
    put32(at, (u32)(u16)~folded(sum) << 16);
    datagram->service = header->service;
    datagram->protocol = PROTOCOL_TCP;
    datagram->stored = bytes;
    datagram->size = size;
}

static void read_multipath(const u8 *at, u32 length, struct header *header) {
    u32 subtype = at[2] >> 4;
    header->multipath = subtype == MP_JOIN ? JOIN : CAPABLE;
    if (subtype != MP_DSS || length < 8) return;
    header->multipath = length < 22 ? DATA_ACK : MAPPING;
    header->data_ack = get32(at + 4);
    if (length >= 22) header->data_seq = (u64)get32(at + 8) << 32 | get32(at + 12);
}

static void read_options(const u8 *at, const u8 *end, struct header *header) {
    while (at + 1 < end && *at != END_OF_OPTIONS) {
        u32 length = *at == NOP ? 1 : at[1];
        if (!length || length > end - at) return;
        if (*at == TIMESTAMPS && length == 10) {
            header->stamp = get32(at + 2);
            header->echo = get32(at + 6);
        } else if (*at == SACK && length >= 2) {
            header->sack_count = MIN((length - 2) / 8, MOST_SACKS);
            for (u32 i = 0; i < 2u * header->sack_count; i++)
                header->sacks[i / 2][i % 2] = get32(at + 2 + 4 * i);
        } else if (*at == MPTCP && length >= 4) {
            read_multipath(at, length, header);
        }
        at += length;
    }
}

inline bool header_read(const struct datagram *datagram, struct header *header) {
    if (datagram->stored < 20 || datagram->protocol != PROTOCOL_TCP) return false;
    const u8 *tcp = datagram->bytes, *options = tcp + 20;
    u32 bytes = 4 * (tcp[12] >> 4);
    if (bytes < 20 || bytes > datagram->stored || bytes > datagram->size) return false;
    *header = (struct header){
        .src_port = get16(tcp),
        .dst_port = get16(tcp + 2),
        .seq = get32(tcp + 4),
        .ack = get32(tcp + 8),
        .payload = datagram->size - bytes,
        .service = datagram->service,
        .flags = tcp[13],
    };
    /* Nearly every segment's options begin so, and most end there. */
    if (bytes >= 32 && get32(options) == (NOP << 24 | NOP << 16 | TIMESTAMPS << 8 | 10)) {
        header->stamp = get32(options + 4);
        header->echo = get32(options + 8);
        options += 12;
    }
    if (options < tcp + bytes) read_options(options, tcp + bytes, header);
    return true;
}
