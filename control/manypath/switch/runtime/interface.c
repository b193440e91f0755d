#include "interface.h"

#include <errno.h>
#include <linux/if_packet.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <unistd.h>

#define READ_BUDGET_FRAMES 128 /* for one interface in one round, so that none starves the rest */
#define READ_BUDGET_BYTES (256 << 10)
#define ADDRESS_BYTES 12
#define TAG_BYTES 4

static ssize_t read_tap(struct interface *interface, u8 *buffer, i64 now_ns) {
    struct virtio_net_hdr offload = {0};
    ssize_t offload_bytes = interface->kind == OFFLOAD_TAP ? sizeof offload : 0;
    struct iovec parts[] = {{&offload, offload_bytes}, {buffer, MAX_FRAME_BYTES}};
    ssize_t size = readv(interface->descriptor, parts, 2);
    if (size > offload_bytes && size - offload_bytes <= MAX_FRAME_BYTES)
        offload_receive(interface->inbound, &offload, buffer, size - offload_bytes, now_ns);
    return size;
}

/* The kernel takes the outer VLAN tag out of a frame and hands it over on the side. */
static ssize_t read_socket(struct interface *interface, u8 *buffer, i64 now_ns) {
    union {
        struct cmsghdr aligned;
        u8 bytes[CMSG_SPACE(sizeof(struct tpacket_auxdata))];
    } side;
    struct sockaddr_ll from;
    u8 *frame = buffer + TAG_BYTES;
    struct iovec part = {frame, MAX_FRAME_BYTES - TAG_BYTES};
    struct msghdr message = {.msg_name = &from, .msg_namelen = sizeof from, .msg_iov = &part, .msg_iovlen = 1,
                             .msg_control = &side, .msg_controllen = sizeof side};
    ssize_t size = recvmsg(interface->descriptor, &message, 0);
    if (size < ADDRESS_BYTES || from.sll_pkttype == PACKET_OUTGOING || message.msg_flags & MSG_TRUNC) return size;
    struct cmsghdr *item = CMSG_FIRSTHDR(&message);
    struct tpacket_auxdata about = {0};
    if (item && item->cmsg_type == PACKET_AUXDATA) memcpy(&about, CMSG_DATA(item), sizeof about);
    if (about.tp_status & TP_STATUS_VLAN_VALID) {
        u32 protocol = about.tp_status & TP_STATUS_VLAN_TPID_VALID ? about.tp_vlan_tpid : 0x8100;
        u32 tag = __builtin_bswap32(protocol << 16 | about.tp_vlan_tci);
        frame = memmove(buffer, frame, ADDRESS_BYTES);
        memcpy(frame + ADDRESS_BYTES, &tag, TAG_BYTES);
        size += TAG_BYTES;
    }
    link_send(interface->inbound, packet_copy(frame, size), 0, now_ns);
    return size;
}

bool interface_read(struct interface *interface, i64 now_ns) {
    u8 buffer[MAX_FRAME_BYTES];
    ssize_t total = 0;
    for (int i = 0; i < READ_BUDGET_FRAMES && total < READ_BUDGET_BYTES; i++) {
        ssize_t size = (interface->kind == PACKET_SOCKET ? read_socket : read_tap)(interface, buffer, now_ns);
        if (size < 0) return errno != EBADFD && errno != EBADF;
        total += size;
    }
    return true;
}

/* A frame that the kernel refuses is lost, as on a cable with nothing at its end. */
void interface_write(struct interface *interface, const struct packet *packet) {
    if (interface->kind == OFFLOAD_TAP) offload_write(interface, packet);
    else (void)!write(interface->descriptor, packet->data, packet->size);
}
