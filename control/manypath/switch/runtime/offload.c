/* TCP segmentation and coalescing at a TAP, so that one system call moves many packets
 * while the pipeline and the links still see each of them, with true checksums. */
#include <sys/uio.h>
#include <unistd.h>

#include "interface.h"

enum { ETHERTYPE = 12, ETHERNET_BYTES = 14 };
enum { IP_LENGTH = 2, IP_ID = 4, IP_FRAGMENT = 6, IP_PROTOCOL = 9, IP_CHECKSUM = 10, IP_ADDRESSES = 12, IP_BYTES = 20 };
enum { TCP_SEQUENCE = 4, TCP_ACKED = 8, TCP_OFFSET = 12, TCP_FLAGS = 13, TCP_WINDOW = 14, TCP_CHECKSUM = 16,
       TCP_URGENT = 18, TCP_BYTES = 20 };
enum { FIN = 0x01, PSH = 0x08, ACK = 0x10, CWR = 0x80 };
enum { PROTOCOL_TCP = 6, TCP_START = ETHERNET_BYTES + IP_BYTES, MAX_IP_BYTES = 65535 };

static u16 get_16(const u8 *at) { return at[0] << 8 | at[1]; }
static u32 get_32(const u8 *at) { return (u32)get_16(at) << 16 | get_16(at + 2); }

static void put_16(u8 *at, u16 value) {
    at[0] = value >> 8;
    at[1] = value;
}

static u16 pseudo_header_sum(const u8 *ip, u32 tcp_bytes) { return ones_sum(ip + IP_ADDRESSES, 8, PROTOCOL_TCP + tcp_bytes); }

static void set_ip_length(u8 *ip, u32 header_bytes, u32 total_bytes) {
    put_16(ip + IP_LENGTH, total_bytes);
    put_16(ip + IP_CHECKSUM, 0);
    put_16(ip + IP_CHECKSUM, ~ones_sum(ip, header_bytes, 0));
}

static void segment(struct link *link, const u8 *frame, u32 size, u32 segment_bytes, i64 now_ns) {
    u32 ip_start = ETHERNET_BYTES;
    while (ip_start + 4 <= size && (get_16(frame + ip_start - 2) == 0x8100 || get_16(frame + ip_start - 2) == 0x88A8))
        ip_start += 4;
    if (!segment_bytes || ip_start + IP_BYTES > size) return;
    u32 tcp_start = ip_start + (frame[ip_start] & 15) * 4;
    if (tcp_start < ip_start + IP_BYTES || tcp_start + TCP_BYTES > size) return;
    u32 header_bytes = tcp_start + (frame[tcp_start + TCP_OFFSET] >> 4) * 4;
    if (header_bytes < tcp_start + TCP_BYTES) return;

    for (u32 at = header_bytes, index = 0; at < size; at += segment_bytes, index++) {
        u32 payload_bytes = MIN(segment_bytes, size - at);
        struct packet *packet = packet_new(header_bytes + payload_bytes);
        memcpy(packet->data, frame, header_bytes);
        memcpy(packet->data + header_bytes, frame + at, payload_bytes);
        u8 *ip = packet->data + ip_start, *tcp = packet->data + tcp_start;
        u32 sequence = get_32(tcp + TCP_SEQUENCE) + at - header_bytes, tcp_bytes = packet->size - tcp_start;
        put_16(ip + IP_ID, get_16(ip + IP_ID) + index);
        set_ip_length(ip, tcp_start - ip_start, packet->size - ip_start);
        put_16(tcp + TCP_SEQUENCE, sequence >> 16);
        put_16(tcp + TCP_SEQUENCE + 2, sequence);
        if (index) tcp[TCP_FLAGS] &= ~CWR;
        if (at + payload_bytes < size) tcp[TCP_FLAGS] &= ~(FIN | PSH);
        put_16(tcp + TCP_CHECKSUM, 0);
        put_16(tcp + TCP_CHECKSUM, ~ones_sum(tcp, tcp_bytes, pseudo_header_sum(ip, tcp_bytes)));
        link_send(link, packet, 0, now_ns);
    }
}

void offload_receive(struct link *link, const struct virtio_net_hdr *offload, u8 *frame, u32 size, i64 now_ns) {
    if (offload->gso_type != VIRTIO_NET_HDR_GSO_NONE) {
        /* The TAP offers no other kind. */
        if (offload->gso_type == VIRTIO_NET_HDR_GSO_TCPV4) segment(link, frame, size, offload->gso_size, now_ns);
        return;
    }
    if (offload->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM) {
        u32 start = offload->csum_start, field = start + offload->csum_offset;
        if (field + 2 > size) return;
        u16 checksum = ~ones_sum(frame + start, size - start, 0);
        put_16(frame + field, checksum ? checksum : 0xFFFF); /* to UDP, zero means none */
    }
    link_send(link, packet_copy(frame, size), 0, now_ns);
}

/* The size of the headers if this is plain TCP data, or 0. The host will not check the sums of
 * a joined frame, so a damaged segment must go alone. */
static u32 joinable_header_bytes(const u8 *frame, u32 size) {
    const u8 *ip = frame + ETHERNET_BYTES, *tcp = frame + TCP_START;
    if (size <= TCP_START + TCP_BYTES || get_16(frame + ETHERTYPE) != 0x0800 || ip[0] != 0x45 ||
        ip[IP_PROTOCOL] != PROTOCOL_TCP || get_16(ip + IP_FRAGMENT) & 0x3FFF ||
        get_16(ip + IP_LENGTH) != size - ETHERNET_BYTES || (tcp[TCP_FLAGS] & ~PSH) != ACK)
        return 0;
    u32 header_bytes = TCP_START + (tcp[TCP_OFFSET] >> 4) * 4, tcp_bytes = size - TCP_START;
    if (header_bytes < TCP_START + TCP_BYTES || header_bytes >= size || ones_sum(ip, IP_BYTES, 0) != 0xFFFF ||
        ones_sum(tcp, tcp_bytes, pseudo_header_sum(ip, tcp_bytes)) != 0xFFFF)
        return 0;
    return header_bytes;
}

static bool continues(const struct interface *interface, const u8 *frame, u32 size, u32 header_bytes) {
    const u8 *first = interface->joined;
    u32 payload_bytes = size - header_bytes;
    if (!interface->joined_bytes || interface->closed || header_bytes != interface->header_bytes ||
        payload_bytes > interface->segment_bytes ||
        interface->joined_bytes + payload_bytes > ETHERNET_BYTES + MAX_IP_BYTES)
        return false;
    /* Everything but the length, identification, sequence number, PSH and the checksums. */
    const u32 same[][2] = {{0, ETHERNET_BYTES + IP_LENGTH},
                           {ETHERNET_BYTES + IP_FRAGMENT, ETHERNET_BYTES + IP_CHECKSUM},
                           {ETHERNET_BYTES + IP_ADDRESSES, TCP_START + TCP_SEQUENCE},
                           {TCP_START + TCP_ACKED, TCP_START + TCP_FLAGS},
                           {TCP_START + TCP_WINDOW, TCP_START + TCP_CHECKSUM},
                           {TCP_START + TCP_URGENT, header_bytes}};
    for (size_t i = 0; i < sizeof same / sizeof *same; i++)
        if (memcmp(first + same[i][0], frame + same[i][0], same[i][1] - same[i][0])) return false;
    u32 advance = get_32(frame + TCP_START + TCP_SEQUENCE) - get_32(first + TCP_START + TCP_SEQUENCE);
    return advance == interface->joined_bytes - header_bytes;
}

static void write_frame(struct interface *interface, struct virtio_net_hdr offload, const u8 *frame, u32 size) {
    struct iovec parts[] = {{&offload, sizeof offload}, {(void *)frame, size}};
    (void)!writev(interface->descriptor, parts, 2);
}

void offload_flush(struct interface *interface) {
    u32 size = interface->joined_bytes;
    if (!size) return;
    struct virtio_net_hdr offload = {.flags = VIRTIO_NET_HDR_F_DATA_VALID};
    if (interface->segment_count > 1) {
        u8 *ip = interface->joined + ETHERNET_BYTES;
        set_ip_length(ip, IP_BYTES, size - ETHERNET_BYTES);
        put_16(ip + IP_BYTES + TCP_CHECKSUM, pseudo_header_sum(ip, size - TCP_START));
        offload = (struct virtio_net_hdr){.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM, .gso_type = VIRTIO_NET_HDR_GSO_TCPV4,
                                          .hdr_len = interface->header_bytes, .gso_size = interface->segment_bytes,
                                          .csum_start = TCP_START, .csum_offset = TCP_CHECKSUM};
    }
    write_frame(interface, offload, interface->joined, size);
    interface->joined_bytes = 0;
}

void offload_write(struct interface *interface, const struct packet *packet) {
    const u8 *frame = packet->data;
    u32 header_bytes = joinable_header_bytes(frame, packet->size), payload_bytes = packet->size - header_bytes;
    if (!header_bytes || !continues(interface, frame, packet->size, header_bytes)) offload_flush(interface);
    if (!header_bytes) {
        write_frame(interface, (struct virtio_net_hdr){0}, frame, packet->size);
        return;
    }
    if (!interface->joined_bytes) {
        memcpy(interface->joined, frame, header_bytes);
        interface->joined_bytes = interface->header_bytes = header_bytes;
        interface->segment_bytes = payload_bytes;
        interface->segment_count = 0;
    }
    memcpy(interface->joined + interface->joined_bytes, frame + header_bytes, payload_bytes);
    interface->joined_bytes += payload_bytes;
    interface->segment_count++;
    u8 pushed = frame[TCP_START + TCP_FLAGS] & PSH;
    interface->joined[TCP_START + TCP_FLAGS] |= pushed;
    interface->closed = pushed || payload_bytes < interface->segment_bytes;
}
