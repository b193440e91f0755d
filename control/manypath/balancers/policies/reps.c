/* REPS, recycled entropy packet spraying (Bonato et al., EuroSys 2026).
 * Each unmarked ACK earns its path one more packet. With none earned, it tries a random path. */
#include "path_policy.h"

#define TRIES_AFTER_THAW 16

struct path_state {
    double thaws_s;  /* 0 unless it is frozen */
    uint32_t heard;  /* good paths so far, of which the ring has the last */
    uint32_t unused; /* the latest of those, which no packet has taken yet */
    uint32_t turn, tries_left;
    uint16_t ring[RING];
};

static uint16_t choose_path(struct path_state *state, const struct path_moment *moment) {
    if (state->tries_left) {
        state->tries_left--;
    } else if (state->thaws_s && state->heard) {
        /* A random path may be the dead one, so it keeps to those that it has seen work. */
        return state->ring[state->turn++ % (state->heard < RING ? state->heard : RING)];
    } else if (state->unused) {
        return state->ring[(state->heard - state->unused--) % RING];
    }
    return random_below(moment, PATHS);
}

static void hear_feedback(struct path_state *state, const struct path_moment *moment,
                          struct path_feedback feedback) {
    if (state->thaws_s && moment->now_s > state->thaws_s)
        *state = (struct path_state){.tries_left = TRIES_AFTER_THAW};
    if (feedback.news == PATH_TIMED_OUT && !state->thaws_s && !state->tries_left)
        state->thaws_s = moment->now_s + FREEZE;
    if (feedback.news != PATH_CLEAR) return;
    state->ring[state->heard++ % RING] = feedback.path;
    state->unused += state->unused < RING;
}
