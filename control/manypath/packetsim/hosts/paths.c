/* Between a transport and the scheme's path policy. */
#include "host.h"

struct chooser {
    u64 dice;
    max_align_t state[];
};

EXPORT void mp_paths_set_policy(struct world *world, const struct path_hooks *policy) {
    world->traffic->policy = policy;
}

void paths_open(struct worker *worker, struct sending *sending) {
    const struct path_hooks *policy = worker->world->traffic->policy;
    if (!policy) return;
    sending->chooser = zeroed(1, sizeof *sending->chooser + policy->state_bytes);
    sending->chooser->dice = mix(worker->world->settings.seed, ~sending->row);
}

INLINE struct path_state *prepare(struct worker *worker, struct chooser *chooser,
                                  struct path_moment *moment) {
    moment->now_s = now(worker) * (1.0 / SECOND);
    moment->dice = &chooser->dice;
    tread_lines(worker, chooser, MIN(worker->world->traffic->policy->state_bytes, 2 * CACHE_LINE));
    return (struct path_state *)chooser->state;
}

/* These two are for a `sending` that has a chooser. */
inline u16 paths_choose(struct worker *worker, struct sending *sending, struct path_moment moment) {
    return worker->world->traffic->policy->choose(prepare(worker, sending->chooser, &moment),
                                                  &moment);
}

inline void paths_hear(struct worker *worker, struct sending *sending, struct path_moment moment,
                       struct path_feedback feedback) {
    worker->world->traffic->policy->hear(prepare(worker, sending->chooser, &moment), &moment,
                                         feedback);
}
