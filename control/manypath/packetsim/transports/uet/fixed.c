/* No congestion control: the window stays as large as it may be. */
#include "uet.h"

static void fixed_begin(struct worker *worker, struct sender *sender) {
    (void)worker;
    sender->window.bytes = sender->window.most_bytes;
}

static void fixed_hear_ack(struct worker *worker, struct sender *sender, struct news news) {
    (void)worker, (void)sender, (void)news;
}

static void fixed_hear_loss(struct worker *worker, struct sender *sender, u32 bytes, bool trimmed) {
    (void)worker, (void)sender, (void)bytes, (void)trimmed;
}

const struct window_control fixed_window = {fixed_begin, fixed_hear_ack, fixed_hear_loss};
