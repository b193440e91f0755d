/* All that a path policy knows. docs/own-policy.md is its tutorial.
 *
 * A policy is one C file that includes this, and defines:
 *
 *   struct path_state { ... };    one for each connection, which starts as zeros
 *   static uint16_t choose_path(struct path_state *, const struct path_moment *);
 *   static void hear_feedback(struct path_state *, const struct path_moment *,
 *                             struct path_feedback);
 *
 * It may also define:
 *
 *   struct host_state { ... };    one for each host, which its connections share
 *   static void forget_packet(struct path_state *, uint16_t path);
 *                                 over uet: a packet has arrived, been trimmed or timed out
 *
 * A path is a number that the switches hash with the flow. Path 0 is the one that ECMP takes.
 * If the scheme has called `set_path_lists`, it is instead a place among the moment's `offers`. */
#pragma once
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MOST_OFFERS 64
#define MOST_OFFER_LINKS 11

/* One exact path between two racks, as the controller has described it. */
struct path_offer {
    float weight;       /* 0 if it must not be used */
    float round_trip_s; /* of a full frame between the racks, with empty queues and stated rates */
    uint16_t link_count;
    uint16_t links[MOST_OFFER_LINKS]; /* the low bits of their ids. A longer path's first ones */
};

struct host_state;

/* The connection, as a hook finds it. Its window and its flight count packets. */
struct path_moment {
    double now_s;
    double least_round_trip_s;
    uint32_t window, in_flight;
    uint64_t *dice;    /* for `random_below` */
    uint32_t far_rack; /* the receiver's, by number, where there are offers */
    uint32_t offer_count;
    const struct path_offer *offers;
    struct host_state *host;
};

enum path_news {
    PATH_CLEAR,    /* a packet arrived with no mark, or was trimmed where no path could help */
    PATH_MARKED,   /* it was marked by a queue */
    PATH_TRIMMED,  /* it lost its payload at a full one */
    PATH_TIMED_OUT /* nothing was heard of it */
};

struct path_feedback {
    enum path_news news;
    uint16_t path;       /* of that packet */
    uint32_t packets;    /* that are now known to have arrived, on whatever paths */
    double round_trip_s; /* of that packet, or 0 if it is not known */
};

/* From 0 to `limit` - 1. It follows from the run's seed (SplitMix64). */
static inline uint32_t random_below(const struct path_moment *moment, uint32_t limit) {
    uint64_t bits = *moment->dice += 0x9E3779B97F4A7C15;
    bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
    bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
    return ((bits ^ bits >> 31) >> 32) * limit >> 32;
}

/* How the engine calls a policy, which is a library of its own. */
struct path_state;
struct path_hooks {
    size_t state_bytes, host_bytes;
    uint16_t (*choose)(struct path_state *, const struct path_moment *);
    void (*hear)(struct path_state *, const struct path_moment *, struct path_feedback);
    void (*forget)(struct path_state *, uint16_t);
};
