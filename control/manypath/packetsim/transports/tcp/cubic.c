/* CUBIC (RFC 9438), with the HyStart of Ha and Rhee that ends its slow start in Linux. */
#include <math.h>

#include "tcp.h"

#define CUBIC_C 0.4
#define CUBIC_BETA 0.7
#define HYSTART_FROM_WINDOW 16
#define HYSTART_SAMPLES 8
#define TRAIN_GAP (2 * MILLISECOND)
#define LEAST_DELAY_RISE (4 * MILLISECOND)
#define MOST_DELAY_RISE (16 * MILLISECOND)
#define MOST_ACK_DELAY MILLISECOND

/* Slow start ends when a round's ACKs span half a round trip, or its delay has clearly risen. */
static void cubic_hear(struct sender *sender, const struct news *news, ps_t now) {
    struct cubic *state = &sender->cubic;
    if (sender->cwnd >= sender->ssthresh || !news->rtt) return;
    if (sender->unacked > state->round_end) {
        state->round_end = sender->next;
        state->round_start = state->last_ack = now;
        state->round_least = NEVER;
        state->samples = 0;
    }
    if (sender->cwnd < HYSTART_FROM_WINDOW) return;
    ps_t least = sender->rtt.least, rise = MIN(MAX(least / 8, LEAST_DELAY_RISE), MOST_DELAY_RISE);
    if (now - state->last_ack <= TRAIN_GAP) state->last_ack = now;
    state->round_least = MIN(state->round_least, news->rtt);
    bool long_train = state->last_ack - state->round_start > (least + MOST_ACK_DELAY) / 2;
    bool delayed = ++state->samples > HYSTART_SAMPLES && state->round_least > least + rise;
    if (long_train || delayed) sender->ssthresh = sender->cwnd;
}

static double cubic_gain(struct sender *sender, u32 delivered, ps_t now) {
    struct cubic *state = &sender->cubic;
    double window = sender->cwnd;
    if (!state->epoch) {
        state->epoch = now;
        state->peak = MAX(state->peak, window);
        state->plateau_s = cbrt((state->peak - window) / CUBIC_C); /* figure 2 */
        state->reno_window = window;
    }
    double from_plateau_s =
        (double)(now - state->epoch + sender->rtt.smoothed) / SECOND - state->plateau_s;
    double target =
        state->peak + CUBIC_C * from_plateau_s * from_plateau_s * from_plateau_s; /* figure 1 */
    /* Section 4.3: never slower than Reno. At a datacenter's round trips, this is what rules. */
    bool catching_up = state->reno_window < sender->cwnd_before;
    state->reno_window +=
        delivered * (catching_up ? 3 * (1 - CUBIC_BETA) / (1 + CUBIC_BETA) : 1) / window;
    double towards_target = delivered * (MIN(MAX(target, window), 1.5 * window) - window) / window;
    return MAX(towards_target, state->reno_window - window - sender->credit);
}

static u32 cubic_threshold(struct sender *sender, enum congestion_state cause) {
    struct cubic *state = &sender->cubic;
    double window = sender->cwnd;
    /* Section 4.7: a flow whose peaks fall gives way sooner. Section 4.8: a timeout forgets them.
     */
    state->peak = cause == TIMED_OUT     ? 0
                  : window < state->peak ? window * (1 + CUBIC_BETA) / 2
                                         : window;
    state->epoch = 0;
    return window * CUBIC_BETA;
}

const struct congestion_control cubic = {
    .hear = cubic_hear, .gain = cubic_gain, .threshold_after = cubic_threshold};
