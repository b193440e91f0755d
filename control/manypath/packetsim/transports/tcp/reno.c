/* Reno (RFC 5681): one more segment for each window delivered, and half the window on congestion.
 */
#include "tcp.h"

static double reno_gain(struct sender *sender, u32 delivered, ps_t now) {
    (void)now;
    return (double)delivered / sender->cwnd;
}

static u32 reno_threshold(struct sender *sender, enum congestion_state cause) {
    (void)cause;
    return sender->cwnd / 2;
}

const struct congestion_control reno = {.gain = reno_gain, .threshold_after = reno_threshold};
