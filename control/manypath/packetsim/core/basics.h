/* Virtual time, and growing arrays. */
#pragma once
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>

#include "table.h"

/* Picoseconds: a short frame takes about one nanosecond at 400 Gb/s. They last for 106 days. */
typedef i64 ps_t;

#define NEVER INT64_MAX
#define MICROSECOND 1000000LL
#define MILLISECOND (1000 * MICROSECOND)
#define SECOND (1000 * MILLISECOND)

#define NONE UINT32_MAX
#define CACHE_LINE 64
#define HUGE_PAGE (2 << 20)
#define OWN_LINES __attribute__((aligned(CACHE_LINE)))
#define RARELY(condition) __builtin_expect(!!(condition), 0)

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__)
#define SANITIZED /* and a sanitizer must see each block of memory */

static inline void *zeroed_lines(size_t count, size_t size) {
    size_t bytes = (count * size / CACHE_LINE + 1) * CACHE_LINE;
    return memset(checked(aligned_alloc(CACHE_LINE, bytes)), 0, bytes);
}

static inline void free_lines(void *memory) { free(memory); }

#else

struct mapping {
    void *start;
    size_t bytes;
};

/* Mapped, so that all lie within a footprint's reach. Large arrays ask for huge pages where there
 * are any: they are read all over, and the processor remembers the places of too few small pages.
 */
static inline void *zeroed_lines(size_t count, size_t size) {
    size_t unit = count * size >= HUGE_PAGE / 8 ? HUGE_PAGE : CACHE_LINE;
    size_t bytes = (count * size + unit - 1) / unit * unit;
    u8 *start = mmap(NULL, bytes + unit, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANON, -1, 0);
    u8 *memory = checked(start == MAP_FAILED ? NULL : start + unit - (uintptr_t)start % unit);
#ifdef MADV_HUGEPAGE
    if (unit == HUGE_PAGE) madvise(memory, bytes, MADV_HUGEPAGE);
#endif
    ((struct mapping *)memory)[-1] = (struct mapping){start, bytes + unit};
    return memory;
}

static inline void free_lines(void *memory) {
    if (memory) munmap(((struct mapping *)memory)[-1].start, ((struct mapping *)memory)[-1].bytes);
}

#endif

INLINE u64 scaled_below(u64 bits, u64 limit) { return (u128)bits * limit >> 64; }

INLINE u64 out_of_all_bits(double chance) {
    return chance < 1 ? (u64)(chance * 0x1p64) : UINT64_MAX;
}

/* Makes `array` hold at least `wanted` items. */
#define RESERVE(array, capacity, wanted)                                                           \
    do {                                                                                           \
        if (RARELY((wanted) > (capacity))) {                                                       \
            (capacity) = 2 * (wanted) + 2;                                                         \
            (array) = checked(realloc((array), (capacity) * sizeof *(array)));                     \
        }                                                                                          \
    } while (0)
