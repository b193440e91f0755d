/* BMv2 computes with unbounded integers. The code generator bounds each value, and uses i128
 * where that holds it and otherwise `big`: two's complement in as many words as the program needs. */
#pragma once
#include "base.h"

#define WIDE(high, low) ((i128)((u128)(high) << 64 | (low)))
#define OUTLINED static __attribute__((noinline, unused)) /* inlined, they take long to compile */
#define EACH_WORD(i) for (u32 i = 0; i < BIG_WORDS; i++)

typedef struct {
    u64 word[BIG_WORDS];
} big;

/* A shift count or an index: whatever does not fit is as good as infinite. */
INLINE u64 small_index(i128 a) { return a >> 64 ? UINT64_MAX : (u64)a; }
INLINE i128 small_shl(i128 a, u64 count) { return count < 128 ? (i128)((u128)a << count) : 0; }
INLINE i128 small_shr(i128 a, u64 count) { return a >> MIN(count, 127); }
INLINE i128 small_clamp(i128 a, i128 low, i128 high) { return a < low ? low : MIN(a, high); }

/* 64 bits from bit `start` upwards: of a field, and of a mask of `width` ones. */
INLINE u64 word_at(const u64 *field, u64 words, u64 start) {
    u64 at = start / 64, low = at < words ? field[at] : 0, high = at + 1 < words ? field[at + 1] : 0;
    return (u128)WIDE(high, low) >> start % 64;
}
INLINE u64 ones_at(u64 width, u64 start) {
    return start >= width ? 0 : UINT64_MAX >> (64 - MIN(width - start, 64));
}

static inline u64 big_sign(big a) { return (i64)a.word[BIG_WORDS - 1] >> 63; }
static inline i128 big_narrow(big a) { return WIDE(a.word[1], a.word[0]); }

static inline big big_widen(i128 a) {
    big result;
    EACH_WORD(i) result.word[i] = small_shr(a, 64 * i);
    return result;
}

static inline big big_load(const u64 *field, u32 words) {
    big result = {{0}};
    memcpy(result.word, field, MIN(words, BIG_WORDS) * 8);
    return result;
}

static inline void big_store(u64 *field, u32 width, big a) {
#pragma GCC unroll 16
    for (u32 i = 0; i * 64 < width; i++) field[i] = i < BIG_WORDS ? a.word[i] : big_sign(a);
    if (width % 64) field[width / 64] &= (1ULL << width % 64) - 1;
}

static inline u64 big_index(big a) {
    EACH_WORD(i) if (i && a.word[i]) return UINT64_MAX;
    return a.word[0];
}

#define BITWISE(name, operator)                      \
    OUTLINED big name(big a, big b) {                \
        EACH_WORD(i) a.word[i] operator b.word[i];   \
        return a;                                    \
    }
BITWISE(big_and, &=)
BITWISE(big_or, |=)
BITWISE(big_xor, ^=)

OUTLINED big big_add(big a, big b) {
    u128 carry = 0;
    EACH_WORD(i) a.word[i] = carry = (carry >> 64) + a.word[i] + b.word[i];
    return a;
}

OUTLINED big big_sub(big a, big b) {
    i128 borrow = 0;
    EACH_WORD(i) a.word[i] = borrow = (borrow >> 64) + a.word[i] - b.word[i];
    return a;
}

OUTLINED big big_mul(big a, big b) {
    big product = {{0}};
    EACH_WORD(i) {
        u128 carry = 0;
        for (u32 j = 0; i + j < BIG_WORDS; j++) {
            carry = (carry >> 64) + (u128)a.word[i] * b.word[j] + product.word[i + j];
            product.word[i + j] = carry;
        }
    }
    return product;
}

static inline u64 big_word(const big *a, i64 i) {
    return i < 0 ? 0 : i < BIG_WORDS ? a->word[i] : big_sign(*a);
}

/* The bits of `a` from `start` upwards; a negative start shifts left. */
OUTLINED big big_window(big a, i64 start) {
    big result;
    EACH_WORD(i) {
        i64 from = (start >> 6) + i;
        result.word[i] = (u128)WIDE(big_word(&a, from + 1), big_word(&a, from)) >> (start & 63);
    }
    return result;
}

static inline big big_shr(big a, u64 count) { return big_window(a, MIN(count, BIG_WORDS * 64)); }
static inline big big_shl(big a, u64 count) { return big_window(a, -(i64)MIN(count, BIG_WORDS * 64)); }

OUTLINED int big_compare(big a, big b) {
    if (big_sign(a) != big_sign(b)) return big_sign(a) ? -1 : 1;
    for (u32 i = BIG_WORDS; i--;)
        if (a.word[i] != b.word[i]) return a.word[i] < b.word[i] ? -1 : 1;
    return 0;
}

OUTLINED big big_clamp(big a, big low, big high) {
    return big_compare(a, low) < 0 ? low : big_compare(a, high) > 0 ? high : a;
}
