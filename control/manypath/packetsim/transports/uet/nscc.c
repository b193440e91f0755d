/* NSCC, the sender's congestion control of Ultra Ethernet, with its public simulator's constants.
 * A mark alone is for the path policy to answer. The window falls only where the delay is high too.
 */
#include "uet.h"

/* The gains are stated for 100 Gb/s and this round trip, and scale with what the network holds. */
#define STATED_ROUND_TRIP (12.0 * MICROSECOND)
#define STATED_BYTES 150e3
#define DELAY_GAIN 0.0125
#define PACKETS_PER_ADJUSTMENT 8

static void nscc_begin(struct worker *worker, struct sender *sender) {
    struct window *window = &sender->window;
    window->bytes = window->most_bytes;
    window->scale = uet_settings(worker)->round_trip * window->bytes_per_ps / STATED_BYTES;
    window->adjusted_at = window->cut_at = now(worker);
}

static void resize(const struct worker *worker, struct window *window, double bytes) {
    window->bytes = MAX(MIN(bytes, window->most_bytes), full_frame(worker));
}

static void note_delay(struct window *window, double delay) {
    window->mean_delay += DELAY_GAIN * (delay - window->mean_delay);
}

/* Quick adapt: after a period of heavy congestion, the window becomes what got through in it.
 * Returns whether that has dealt with this news. */
static bool adapt_quickly(struct worker *worker, struct sender *sender, bool marked, ps_t delay) {
    struct window *window = &sender->window;
    ps_t target = uet_settings(worker)->target_delay;
    bool is_stale = marked && window->ignored_bytes > 0, adapts = false;
    if (!is_stale && now(worker) > window->period_end) {
        adapts = window->period_end && (window->was_trimmed || delay > 4 * target) &&
                 window->period_bytes < window->most_bytes / 8;
        if (adapts) {
            resize(worker, window, window->period_bytes);
            window->ignored_bytes = sender->flight_bytes;
            window->was_trimmed = false;
        }
        window->period_bytes = 0;
        window->period_end = now(worker) + window->least_round_trip + target;
    }
    if (is_stale || adapts) window->credit = window->unadjusted_bytes = 0;
    return is_stale || adapts;
}

/* Under the target. After a whole window with next to no delay, it need not wait for credit. */
static void grow(struct worker *worker, struct window *window, u64 bytes, ps_t delay) {
    const struct transport_settings *settings = uet_settings(worker);
    window->calm_bytes = delay < MICROSECOND ? window->calm_bytes + bytes : 0;
    window->is_surging = window->calm_bytes > (window->is_surging ? 0 : window->bytes);
    double spare = (settings->target_delay - delay) / STATED_ROUND_TRIP;
    if (window->is_surging) resize(worker, window, window->bytes + window->scale * bytes / 4);
    else window->credit += 4 * settings->payload_bytes * window->scale * bytes * spare;
}

static void cut(struct worker *worker, struct window *window) {
    double excess = window->mean_delay - uet_settings(worker)->target_delay;
    window->calm_bytes = window->is_surging = 0;
    if (excess <= 0 || now(worker) - window->cut_at <= window->least_round_trip) return;
    resize(worker, window, window->bytes * MAX(0.5, 1 - 0.8 * excess / window->mean_delay));
    window->cut_at = now(worker);
}

static void spend_credit(struct worker *worker, struct window *window) {
    const struct transport_settings *settings = uet_settings(worker);
    bool is_new_round = now(worker) - window->adjusted_at > settings->round_trip;
    if (!is_new_round && window->unadjusted_bytes <= PACKETS_PER_ADJUSTMENT * full_frame(worker))
        return;
    double steady = is_new_round ? 0.15 * settings->payload_bytes * window->scale : 0;
    resize(worker, window, window->bytes + window->credit / window->bytes + steady);
    if (is_new_round) window->adjusted_at = now(worker);
    window->credit = window->unadjusted_bytes = 0;
}

static void nscc_hear_ack(struct worker *worker, struct sender *sender, struct news news) {
    const struct transport_settings *settings = uet_settings(worker);
    struct window *window = &sender->window;
    /* A long delay with no mark is of a queue that has gone. */
    bool is_past = !news.marked && news.delay > settings->target_delay;
    if (news.delay >= 0) note_delay(window, is_past ? window->least_round_trip / 4 : news.delay);
    ps_t delay = news.delay >= 0 ? news.delay : window->mean_delay;
    window->period_bytes += news.bytes;
    window->unadjusted_bytes += news.bytes;
    window->ignored_bytes -= news.bytes;
    if (adapt_quickly(worker, sender, news.marked, delay)) return;

    bool is_slow = delay >= settings->target_delay;
    if (news.marked && is_slow) cut(worker, window);
    else if (is_slow) window->credit += 5 * settings->payload_bytes * window->scale * news.bytes;
    else if (!news.marked) grow(worker, window, news.bytes, delay);
    resize(worker, window, window->bytes);
    spend_credit(worker, window);
}

static void nscc_hear_loss(struct worker *worker, struct sender *sender, u32 bytes, bool trimmed) {
    struct window *window = &sender->window;
    if (trimmed) {
        window->ignored_bytes -= bytes;
        window->was_trimmed = true;
        note_delay(window, uet_settings(worker)->round_trip);
        if (adapt_quickly(worker, sender, true, 0)) return;
    }
    resize(worker, window, window->bytes - bytes);
}

const struct window_control nscc = {nscc_begin, nscc_hear_ack, nscc_hear_loss};
