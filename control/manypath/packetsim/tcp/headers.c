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

#define PROTOCOL_TCP 6
#define DONT_FRAGMENT 0x4000
#define TIME_TO_LIVE 64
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

static u8 *put_options(u8 *at, const struct header *header) {
    if (RARELY(header->flags & SYN)) {
        at = put_option(at, MSS, 4, TCP_MSS + 12);
        at = put32(at, NOP << 24 | WINDOW_SCALE << 16 | 3 << 8 | LARGEST_WINDOW_SHIFT);
        at = put16(at, SACK_PERMITTED << 8 | 2);
    } else {
        at = put16(at, NOP << 8 | NOP);
    }
    at = put32(put32(put16(at, TIMESTAMPS << 8 | 10), header->stamp), header->echo);
    if (header->sack_count)
        at = put32(at, NOP << 24 | NOP << 16 | SACK << 8 | (2 + 8 * header->sack_count));
    for (u32 i = 0; i < header->sack_count; i++)
        at = put32(put32(at, header->sacks[i][0]), header->sacks[i][1]);
    return header->multipath ? put_multipath(at, header) : at;
}

u32 header_write(u8 *ip, const struct header *header) {
    u8 *tcp = ip + 20;
    u32 tcp_bytes = put_options(tcp + 20, header) - tcp, carried = tcp_bytes + header->payload;
    u8 *at = put32(ip, 0x45 << 24 | header->service << 16 | (20 + carried));
    at = put32(put32(at, DONT_FRAGMENT), TIME_TO_LIVE << 24 | PROTOCOL_TCP << 16);
    at = put32(put32(at, header->src_ip), header->dst_ip);
    at = put32(put32(put32(at, (u32)header->src_port << 16 | header->dst_port), header->seq),
               header->ack);
    put32(put32(at, tcp_bytes << 26 | header->flags << 16 | UINT16_MAX), 0);
    put16(ip + 10, ~ones_sum(ip, 20, 0));
    put16(tcp + 16, ~ones_sum(ip + 12, 8 + tcp_bytes, PROTOCOL_TCP + carried));
    return 20 + tcp_bytes;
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

bool header_read(const u8 *ip, u32 stored, u32 size, struct header *header) {
    if (stored < 40 || ip[0] != 0x45 || ip[9] != PROTOCOL_TCP || ones_sum(ip, 20, 0) != 0xFFFF)
        return false;
    const u8 *tcp = ip + 20;
    u32 header_bytes = 20 + 4 * (tcp[12] >> 4), total = get16(ip + 2);
    if (header_bytes < 40 || header_bytes > stored || total < header_bytes || total > size)
        return false;
    *header = (struct header){
        .src_ip = get32(ip + 12),
        .dst_ip = get32(ip + 16),
        .src_port = get16(tcp),
        .dst_port = get16(tcp + 2),
        .seq = get32(tcp + 4),
        .ack = get32(tcp + 8),
        .payload = total - header_bytes,
        .service = ip[1],
        .flags = tcp[13],
    };
    read_options(tcp + 20, ip + header_bytes, header);
    return true;
}
