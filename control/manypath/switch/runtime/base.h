/* Integer types and the few helpers that every other file uses. */
#pragma once
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__ || !defined(__SIZEOF_INT128__)
#error "The embedded switch needs a 64-bit little-endian machine"
#endif

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int64_t i64;
typedef __int128 i128;
typedef unsigned __int128 u128;

#define INLINE static inline __attribute__((always_inline))
#define EXPORT __attribute__((visibility("default")))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))

#define PORT_COUNT 512
#define PRIORITY_COUNT 8
#define MAX_FRAME_BYTES 65600 /* the largest IP packet, with room for its link headers */

/* Carrying on without the memory would only turn into wrong measurements. */
static inline void *checked(void *memory) {
    if (!memory) abort();
    return memory;
}

static inline void *zeroed(size_t count, size_t size) { return checked(calloc(count ? count : 1, size)); }

static inline i64 clock_ns(clockid_t clock) {
    struct timespec now = {0};
    clock_gettime(clock, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

/* The 16-bit one's complement sum of RFC 1071, added to `start`. */
static inline u16 ones_sum(const u8 *data, size_t size, u32 start) {
    u64 sum = 0;
    for (u32 word; size >= 4; data += 4, size -= 4) { /* as wide as the stores that wrote it, or it waits for them */
        memcpy(&word, data, 4);
        sum += word;
    }
    for (size_t i = 0; i < size; i++) sum += (u32)data[i] << 8 * i;
    while (sum >> 16) sum = (sum >> 16) + (u16)sum;
    sum = (u64)__builtin_bswap16(sum) + start;
    while (sum >> 16) sum = (sum >> 16) + (u16)sum;
    return sum;
}
