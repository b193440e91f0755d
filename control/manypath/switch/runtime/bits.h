/* Fields to and from the wire. In memory a field is 64-bit words, least significant first. */
#pragma once
#include "base.h"

/* Touches only the bytes that hold the field, which is 1 to 32 bits wide. */
INLINE u64 read_32(const u8 *data, u32 offset, u32 width) {
    u64 word = 0;
    memcpy(&word, data + offset / 8, (offset % 8 + width + 7) / 8);
    return __builtin_bswap64(word) << offset % 8 >> (64 - width);
}

INLINE u64 read_64(const u8 *data, u32 offset, u32 width) {
    if (width <= 32) return read_32(data, offset, width);
    return read_32(data, offset, width - 32) << 32 | read_32(data, offset + width - 32, 32);
}

static inline void read_wide(u64 *field, u32 words, const u8 *data, u32 offset, u32 width) {
    memset(field, 0, words * 8);
    for (u32 part; width; width -= part) {
        part = MIN(width, 64);
        *field++ = read_64(data, offset + width - part, part);
    }
}

/* Bits past the end of the packet read as zero. */
static inline void read_ahead(u64 *field, const u8 *data, u32 size, u32 offset, u32 width) {
    u32 words = (width + 63) / 64;
    if (offset + width <= size * 8) {
        read_wide(field, words, data, offset, width);
        return;
    }
    u8 *padded = zeroed((offset + width + 7) / 8, 1);
    memcpy(padded, data, size);
    read_wide(field, words, padded, offset, width);
    free(padded);
}

struct writer {
    u8 *next;
    u64 pending;
    u32 pending_bits;
};

INLINE void write_32(struct writer *out, u32 value, u32 width) {
    out->pending = out->pending << width | value;
    out->pending_bits += width;
    if (out->pending_bits >= 32) {
        out->pending_bits -= 32;
        u32 word = __builtin_bswap32(out->pending >> out->pending_bits);
        memcpy(out->next, &word, 4);
        out->next += 4;
    }
}

INLINE void write_64(struct writer *out, u64 value, u32 width) {
    if (width > 32) write_32(out, value >> 32, width - 32);
    write_32(out, value, MIN(width, 32));
}

static inline void write_wide(struct writer *out, const u64 *field, u32 width) {
    for (u32 part; width; width -= part) {
        part = (width - 1) % 64 + 1;
        write_64(out, field[(width - 1) / 64], part);
    }
}

/* Pads the last byte with zeros on the right and returns the end of the output. */
INLINE u8 *write_end(struct writer *out) {
    u32 word = __builtin_bswap32(out->pending << (32 - out->pending_bits));
    u32 size = (out->pending_bits + 7) / 8;
    memcpy(out->next, &word, size);
    return out->next + size;
}
