/* Ultra Ethernet's bitmap: oblivious spraying that passes over the paths which have a penalty.
 * Departure: a timeout blames the lost packet's own path, where the simulator blames the first. */
#include "path_policy.h"

#define MOST_PENALTY 15

struct path_state {
    uint32_t place, shuffle;
    uint8_t penalties[PATHS];
};

static uint16_t next_in_round(struct path_state *state, const struct path_moment *moment) {
    if (state->place % PATHS == 0) state->shuffle = random_below(moment, PATHS);
    return state->place++ % PATHS ^ state->shuffle;
}

/* Each packet forgives only the first path that it passes over, so many bad paths recover slowly.
 */
static uint16_t choose_path(struct path_state *state, const struct path_moment *moment) {
    uint16_t path = next_in_round(state, moment);
    if (!state->penalties[path]) return path;
    state->penalties[path]--;
    for (uint32_t tries = 0; tries < PATHS; tries++)
        if (!state->penalties[path = next_in_round(state, moment)]) break;
    return path;
}

static void hear_feedback(struct path_state *state, const struct path_moment *moment,
                          struct path_feedback feedback) {
    static const uint8_t costs[] = {
        [PATH_MARKED] = 1, [PATH_TRIMMED] = 4, [PATH_TIMED_OUT] = MOST_PENALTY};
    uint32_t penalty = state->penalties[feedback.path] + costs[feedback.news];
    state->penalties[feedback.path] = penalty < MOST_PENALTY ? penalty : MOST_PENALTY;
    (void)moment;
}
