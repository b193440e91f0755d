/* The round trip's estimate, and the times that follow from it (RFC 6298 and 8985). */
#include "tcp.h"

#define LONGEST_TIMEOUT (120 * SECOND)
#define PROBE_SLACK (2 * MILLISECOND)
/* Linux waits 1 s for a SYN's answer, which is five times its shortest timeout. */
#define FIRST_TIMEOUTS_PER_SHORTEST 5

/* As in Linux, the shortest timeout is a floor under the variation and not under the sum, and the
 * variation falls only once in a round trip. */
void note_round_trip(struct worker *worker, struct sender *sender, ps_t sample) {
    struct round_trip *rtt = &sender->rtt;
    ps_t floor = tcp_settings(worker)->min_rto, error = sample - rtt->smoothed;
    rtt->least = MIN(rtt->least, sample);
    if (!rtt->smoothed) {
        *rtt = (struct round_trip){sample, sample / 2,  floor, MAX(2 * sample, floor),
                                   sample, sender->next};
        return;
    }
    rtt->smoothed += error / 8;
    ps_t excess = llabs(error) - rtt->deviation;
    rtt->deviation +=
        error < 0 && excess > 0 ? excess / 32 : excess / 4; /* a sudden fall is no danger */
    rtt->round_deviation = MAX(rtt->round_deviation, 4 * rtt->deviation);
    rtt->variation = MAX(rtt->variation, rtt->round_deviation);
    if (sender->unacked <= rtt->round_end) return;
    rtt->variation -= (rtt->variation - rtt->round_deviation) / 4;
    rtt->round_deviation = floor;
    rtt->round_end = sender->next;
}

ps_t timeout_of(const struct worker *worker, const struct sender *sender) {
    ps_t timeout = sender->rtt.smoothed + sender->rtt.variation;
    if (!timeout) timeout = FIRST_TIMEOUTS_PER_SHORTEST * tcp_settings(worker)->min_rto;
    return timeout > LONGEST_TIMEOUT >> sender->backoff ? LONGEST_TIMEOUT
                                                        : timeout << sender->backoff;
}

void plan_tail_probe(struct worker *worker, struct socket *socket) {
    struct sender *sender = &socket->sender;
    u32 count = outstanding(&sender->board);
    sender->probe_at = NEVER;
    if (!count || sender->state >= RECOVERING || sender->board.sacked || sender->probe_end) return;
    /* A lone segment's ACK may be a delayed one. */
    ps_t slack = count == 1 ? tcp_settings(worker)->min_rto : short_timer(worker, PROBE_SLACK);
    sender->probe_at = MIN(now(worker) + 2 * sender->rtt.smoothed + slack, sender->timeout_at);
    wake_by(worker, socket, sender->probe_at);
}
