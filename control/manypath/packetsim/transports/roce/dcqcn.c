/* DCQCN (Zhu et al., SIGCOMM 2015), in the form that Mellanox's NICs and HPCC's simulator have. */
#include "roce.h"

#define ALPHA_GAIN (1.0 / 256)
#define BILLIONTH 1e-9

/* Each period, alpha moves towards 1 if a notification came in it, and otherwise towards 0. */
static void age_alpha(const struct transport_settings *settings, struct rate *rate, ps_t time) {
    if (time < rate->alpha_at) return;
    i64 quiet_periods = (time - rate->alpha_at) / settings->alpha_period;
    rate->alpha += ALPHA_GAIN * (rate->was_notified - rate->alpha);
    if (quiet_periods) rate->alpha *= pow(1 - ALPHA_GAIN, quiet_periods);
    rate->alpha_at += (quiet_periods + 1) * settings->alpha_period;
    rate->was_notified = false;
}

/* Cuts in a row keep the target, so that the rate can return to where it was before them all. */
static void cut_rate(const struct transport_settings *settings, struct rate *rate) {
    age_alpha(settings, rate, rate->cut_at);
    if (rate->raises) rate->target = rate->current;
    rate->current = MAX(rate->current * (1 - rate->alpha / 2), settings->floor * BILLIONTH);
    rate->raises = 0;
    rate->raise_at = rate->cut_at + settings->raise_period;
    rate->cut_at = NEVER;
}

/* Fast recovery once, then an additive step, and then hyper-additive ones. */
static void raise_rate(const struct transport_settings *settings, struct rate *rate) {
    i64 step = !rate->raises ? 0 : rate->raises == 1 ? settings->step : settings->hyper_step;
    rate->target = MIN(rate->target + step * BILLIONTH, 1);
    rate->current = (rate->current + rate->target) / 2;
    rate->raises++;
    rate->raise_at += settings->raise_period;
    if (rate->current < 1 - BILLIONTH) return;
    rate->current = 1;
    rate->raise_at = NEVER;
}

void rate_catch_up(const struct transport_settings *settings, struct rate *rate, ps_t time) {
    while ((rate->changes_at = MIN(rate->cut_at, rate->raise_at)) <= time) {
        if (rate->raise_at <= rate->cut_at) raise_rate(settings, rate);
        else cut_rate(settings, rate);
    }
}

/* The rate is cut at the end of the period in which this falls. The first notification begins them.
 */
void rate_hear_notification(const struct transport_settings *settings, struct rate *rate,
                            ps_t time) {
    rate_catch_up(settings, rate, time);
    if (rate->alpha_at) {
        age_alpha(settings, rate, time);
        rate->was_notified = true;
    } else {
        rate->alpha = 1;
        rate->first_heard = time;
        rate->alpha_at = time + settings->alpha_period;
    }
    rate->cut_at = time + settings->cut_period - (time - rate->first_heard) % settings->cut_period;
    rate->changes_at = MIN(rate->cut_at, rate->raise_at);
}
