/* DCTCP (RFC 8257): the window is cut in proportion to the share of segments that were marked. */
#include "tcp.h"

#define DCTCP_GAIN (1.0 / 16)

static void dctcp_begin(struct sender *sender) { sender->dctcp.alpha = 1; }

/* Section 3.3: the share is folded into alpha once for each window of data. */
static void dctcp_hear(struct sender *sender, const struct news *news, ps_t now) {
    (void)now;
    struct dctcp *state = &sender->dctcp;
    state->delivered += news->delivered;
    state->marked += news->congested ? news->delivered : 0;
    if (sender->unacked < state->round_end || !state->delivered) return;
    double share = (double)state->marked / state->delivered;
    *state = (struct dctcp){.alpha = state->alpha + DCTCP_GAIN * (share - state->alpha),
                            .round_end = sender->next};
}

static double dctcp_gain(struct sender *sender, u32 delivered, ps_t now) {
    return reno.gain(sender, delivered, now);
}

static u32 dctcp_threshold(struct sender *sender, enum congestion_state cause) {
    if (cause != REDUCING) return reno.threshold_after(sender, cause);
    return sender->cwnd - (u32)(sender->cwnd * sender->dctcp.alpha / 2);
}

const struct congestion_control dctcp = {
    .echoes_each_mark = true,
    .begin = dctcp_begin,
    .hear = dctcp_hear,
    .gain = dctcp_gain,
    .threshold_after = dctcp_threshold,
};
