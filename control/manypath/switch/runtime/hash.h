/* The algorithms of v1model's HashAlgorithm, as BMv2 computes them. */
#pragma once
#include "base.h"

static u32 crc16_table[256], crc32_table[256];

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
}

static inline u32 reflected_crc(const u32 *table, u32 crc, const u8 *data, size_t size) {
    while (size--) crc = crc >> 8 ^ table[(u8)crc ^ *data++];
    return crc;
}

static inline u64 hash_crc16(const u8 *data, size_t size) { return reflected_crc(crc16_table, 0, data, size); }
static inline u64 hash_crc32(const u8 *data, size_t size) { return ~reflected_crc(crc32_table, ~0u, data, size); }
static inline u64 hash_csum16(const u8 *data, size_t size) { return (u16)~ones_sum(data, size, 0); }

static inline u64 hash_xor16(const u8 *data, size_t size) {
    u64 result = 0;
    for (size_t i = 0; i < size; i++) result ^= data[i] << (i % 2 ? 0 : 8);
    return result;
}

static inline u64 hash_identity(const u8 *data, size_t size) {
    u64 result = 0;
    for (size_t i = 0; i < MIN(size, 8); i++) result = result << 8 | data[i];
    return result;
}
