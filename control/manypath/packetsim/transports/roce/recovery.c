/* What a sender makes of an ACK, a NAK, a notification, and of silence. */
#include "roce.h"

INLINE void tell_policy(struct worker *worker, struct sender *sender, const struct pair *pair,
                        enum path_news news, u16 path, u32 packets) {
    if (RARELY(sender->sending.chooser))
        paths_hear(worker, &sender->sending, moment_of(worker, sender, pair),
                   (struct path_feedback){news, path, packets, 0});
}

INLINE void notify(struct worker *worker, struct pair *pair) {
    if (roce_settings(worker)->uses_dcqcn)
        rate_hear_notification(roce_settings(worker), &pair->rate, now(worker));
}

/* IRN (Mittal et al., SIGCOMM 2018): a packet is lost once a later one has arrived, and is sent
 * again once in each recovery. */
static void resend_holes(struct pair *pair) {
    if (pair->first >= pair->recovery_end) {
        pair->recovery_end = pair->next;
        pair->resend = pair->first;
    }
    pair->resend_end = MAX(pair->resend_end, pair->arrived_end);
}

static void hear_nak(struct worker *worker, struct pair *pair) {
    worker->totals.naks++;
    if (roce_settings(worker)->naks_cut) notify(worker, pair);
    if (roce_settings(worker)->recovery == SELECTIVE) return resend_holes(pair);
    pair->resend = pair->first;
    pair->resend_end = pair->next;
}

void sender_hear(struct worker *worker, struct sender *sender, struct pair *pair,
                 const struct header *header) {
    u16 path = header->entropy - header->pair;
    if (RARELY(header->opcode == NOTIFICATION)) {
        notify(worker, pair);
        return tell_policy(worker, sender, pair, PATH_MARKED, path, 0);
    }
    bool is_nak = header->syndrome == OUT_OF_SEQUENCE;
    /* A reply may have been overtaken by a later one. */
    i64 arrived = widen_24(header->number + !is_nak, pair->first) - pair->first;
    if (arrived > 0) {
        pair->first = MIN(pair->first + arrived, pair->next);
        pair->heard_at = now(worker);
        pair->timed_end = pair->next;
        if (pair->first < pair->next) wake_for_timeout(worker, sender, pair);
    }
    u64 trigger = widen_24(header->trigger, pair->first);
    if (RARELY(trigger - pair->first < pair->next - pair->first) &&
        roce_settings(worker)->recovery != GO_BACK_N) {
        sent_at(pair, trigger)->has_arrived = true;
        pair->arrived_end = MAX(pair->arrived_end, trigger + 1);
    }
    if (RARELY(is_nak) && arrived >= 0) hear_nak(worker, pair);
    tell_policy(worker, sender, pair, PATH_CLEAR, path, MAX(arrived, 0));
    send_what_fits(worker, sender);
}

/* Nothing new has been acknowledged in order for the whole timeout. A receiver that keeps early
 * packets is not sent again those that may still be on their way. */
void sender_check_timeout(struct worker *worker, struct sender *sender, struct pair *pair) {
    if (pair->timer_at != now(worker)) return;
    pair->timer_at = NEVER;
    if (pair->first == pair->next) return;
    ps_t timeout = timeout_of(worker, pair);
    if (now(worker) >= pair->heard_at + timeout) {
        bool takes_all = roce_settings(worker)->recovery == GO_BACK_N ||
                         now(worker) >= pair->sent_at + timeout / 2;
        worker->totals.timeouts++;
        sender->sending.flow->timeouts++;
        pair->resend = pair->first;
        pair->resend_end = takes_all ? pair->next : MAX(pair->timed_end, pair->arrived_end);
        pair->recovery_end = pair->timed_end = pair->next;
        pair->heard_at = now(worker);
        tell_policy(worker, sender, pair, PATH_TIMED_OUT, pair->path, 0);
    }
    wake_for_timeout(worker, sender, pair);
    send_what_fits(worker, sender);
}
