/* PLB, protective load balancing (Qureshi et al., SIGCOMM 2022), with Linux's rules. */
#include "path_policy.h"

struct path_state {
    double resumes_s;
    uint32_t round_packets, delivered, marked, congested_rounds;
    uint16_t path;
};

static void move(struct path_state *state, const struct path_moment *moment) {
    state->path += 1 + random_below(moment, UINT16_MAX);
    state->congested_rounds = 0;
}

static uint16_t choose_path(struct path_state *state, const struct path_moment *moment) {
    bool is_idle = moment->in_flight <= 1; /* but for this packet */
    bool is_due =
        state->congested_rounds >= ROUNDS || (is_idle && state->congested_rounds >= IDLE_ROUNDS);
    if (is_due && moment->now_s >= state->resumes_s) move(state, moment);
    return state->path;
}

/* A round trip is over when as many packets have arrived as were in flight when it began. */
static void hear_feedback(struct path_state *state, const struct path_moment *moment,
                          struct path_feedback feedback) {
    if (feedback.news == PATH_TIMED_OUT) {
        state->resumes_s = moment->now_s + SUSPEND * (1 + random_below(moment, 1024) / 1024.0);
        return move(state, moment);
    }
    state->delivered += feedback.packets;
    state->marked += feedback.news == PATH_MARKED ? feedback.packets : 0;
    if (state->delivered < state->round_packets) return;
    bool was_congested = state->marked >= THRESHOLD * state->delivered;
    state->congested_rounds = was_congested ? state->congested_rounds + 1 : 0;
    state->round_packets = moment->in_flight + 1;
    state->delivered = state->marked = 0;
}
