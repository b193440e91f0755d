/* Oblivious spraying: every path once in each round, and each round in another order. */
#include "path_policy.h"

struct path_state {
    uint32_t place, shuffle;
};

static uint16_t choose_path(struct path_state *state, const struct path_moment *moment) {
    if (state->place % PATHS == 0) state->shuffle = random_below(moment, PATHS);
    return state->place++ % PATHS ^ state->shuffle;
}

static void hear_feedback(struct path_state *state, const struct path_moment *moment,
                          struct path_feedback feedback) {
    (void)state, (void)moment, (void)feedback;
}
