/* The algorithms of v1model's HashAlgorithm, as BMv2 computes them. */
#pragma once
#include "base.h"

static u32 crc16_table[256], crc32_table[256], crc32_further[15][256];

__attribute__((constructor)) static void fill_crc_tables(void) {
    for (u32 byte = 0; byte < 256; byte++) {
        u32 crc16 = byte, crc32 = byte;
        for (int bit = 0; bit < 8; bit++) {
            crc16 = crc16 >> 1 ^ (crc16 & 1 ? 0xA001 : 0);
            crc32 = crc32 >> 1 ^ (crc32 & 1 ? 0xEDB88320 : 0);
        }
        crc16_table[byte] = crc16;
        crc32_table[byte] = crc32;
    }
    for (u32 byte = 0; byte < 256; byte++) {
        u32 crc = crc32_table[byte];
        for (int zeros = 0; zeros < 15; zeros++) crc32_further[zeros][byte] = crc = crc >> 8 ^ crc32_table[(u8)crc];
    }
}

static inline u32 reflected_crc(const u32 *table, u32 crc, const u8 *data, size_t size) {
    while (size--) crc = crc >> 8 ^ table[(u8)crc ^ *data++];
    return crc;
}

static inline u64 hash_crc16(const u8 *data, size_t size) { return reflected_crc(crc16_table, 0, data, size); }
static inline u64 hash_csum16(const u8 *data, size_t size) { return (u16)~ones_sum(data, size, 0); }

/* Four bytes at a step, whose look-ups do not wait for each other. */
static inline u64 hash_crc32(const u8 *data, size_t size) {
    u32 crc = ~0u, word;
    if (size >= 4 && size <= 16) { /* and a short input in one */
        crc = 0;
        _Pragma("GCC unroll 16") for (size_t i = 0; i < size; i++)
            crc ^= (i + 1 < size ? crc32_further[size - i - 2] : crc32_table)[(u8)(i < 4 ? ~data[i] : data[i])];
        return ~crc;
    }
    for (; size >= 4; data += 4, size -= 4) {
        memcpy(&word, data, 4);
        word ^= crc;
        crc = crc32_further[2][(u8)word] ^ crc32_further[1][(u8)(word >> 8)] ^ crc32_further[0][(u8)(word >> 16)] ^
              crc32_table[word >> 24];
    }
    return ~reflected_crc(crc32_table, crc, data, size);
}

static inline u64 hash_xor16(const u8 *data, size_t size) {
    u64 result = 0;
    for (size_t i = 0; i < size; i++) result ^= data[i] << (i % 2 ? 0 : 8);
    return result;
}

static inline u64 hash_identity(const u8 *data, size_t size) {
    u64 result = 0;
    if (size == 4) return __builtin_bswap32(*(u32 *)memcpy(&(u32){0}, data, 4));
    for (size_t i = 0; i < MIN(size, 8); i++) result = result << 8 | data[i];
    return result;
}
