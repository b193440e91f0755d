/* Deal packets over a few paths in turn, and swap a path for a new one when it is congested. */
#include "path_policy.h"

struct path_state {
    uint32_t turn;
    uint16_t paths[LANES]; /* 0 where a lane has no path yet */
};

static uint16_t choose_path(struct path_state *state, const struct path_moment *moment) {
    uint16_t *path = &state->paths[state->turn++ % LANES];
    if (!*path) *path = 1 + random_below(moment, UINT16_MAX);
    return *path;
}

static void hear_feedback(struct path_state *state, const struct path_moment *moment,
                          struct path_feedback feedback) {
    if (feedback.news == PATH_CLEAR) return;
    /* If all the flows that saw a mark moved, they would crowd another link together. */
    if (feedback.news == PATH_MARKED && random_below(moment, 2)) return;
    for (int lane = 0; lane < LANES; lane++)
        if (state->paths[lane] == feedback.path) state->paths[lane] = 0;
}
