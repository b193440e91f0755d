/* A queue's ECN mark (RFC 3168). It is the traffic manager's, so it works under any program. */
#pragma once
#include "base.h"

enum ecn { NOT_ECT, ECT = 2, CONGESTION_EXPERIENCED };

/* A step, or a ramp from nothing at `from` to `chance` just below `to`. A `to` of 0 is never. */
struct marking {
    u32 from, to;
    u32 counts_bytes;
    float chance;
};

/* For a packet that finds this much in its queue. */
INLINE double chance_of_mark(const struct marking *marking, u64 packets, u64 bytes) {
    u64 length = marking->counts_bytes ? bytes : packets;
    if (!marking->to || length < marking->from) return 0;
    if (length >= marking->to) return 1;
    return (double)marking->chance * (length - marking->from) / (marking->to - marking->from);
}

#define FIRST_IPV4_OFFSET 14
#define LAST_IPV4_OFFSET 128

/* A program may put any tags before IPv4, so the header is known by its length and checksum.
 * `stored` bytes of the frame's `size` are there to be read. */
static inline u8 *find_ipv4(u8 *frame, u32 stored, u32 size) {
    for (u32 at = FIRST_IPV4_OFFSET; at <= LAST_IPV4_OFFSET && at + 20 <= stored; at++) {
        u8 *ip = frame + at;
        u32 header_bytes = 4 * (ip[0] & 15), total_bytes = ip[2] << 8 | ip[3];
        if (ip[0] >> 4 != 4 || total_bytes != size - at) continue;
        if (header_bytes < 20 || at + header_bytes > stored) continue;
        if (ones_sum(ip, header_bytes, 0) == 0xFFFF) return ip;
    }
    return NULL;
}

static inline void renew_checksum(u8 *ip) {
    ip[10] = ip[11] = 0;
    u16 checksum = ~ones_sum(ip, 4 * (ip[0] & 15), 0);
    ip[10] = checksum >> 8;
    ip[11] = checksum;
}

/* Returns whether the frame got a mark that it did not have. */
static inline bool mark_congestion(u8 *frame, u32 stored, u32 size) {
    u8 *ip = find_ipv4(frame, stored, size);
    if (!ip || (ip[1] & 3) == NOT_ECT || (ip[1] & 3) == CONGESTION_EXPERIENCED) return false;
    ip[1] |= CONGESTION_EXPERIENCED;
    renew_checksum(ip);
    return true;
}
