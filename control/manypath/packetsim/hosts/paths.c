/* Between a transport and the scheme's path policy. */
#include "host.h"

struct chooser {
    u64 dice;
    struct host_state *host;
    struct path_list *const *list; /* where the controller's latest is, or NULL */
    max_align_t state[];
};

EXPORT void mp_paths_set_policy(struct world *world, const struct path_hooks *policy) {
    world->traffic->policy = policy;
    if (policy && policy->host_bytes)
        world->traffic->host_states = zeroed(world->settings.host_count, sizeof(void *));
}

void paths_open(struct worker *worker, struct sending *sending) {
    const struct path_hooks *policy = worker->world->traffic->policy;
    if (!policy) return;
    sending->chooser = zeroed(1, sizeof *sending->chooser + policy->state_bytes);
    sending->chooser->dice = mix(worker->world->settings.seed, ~sending->row);
    sending->chooser->list = shim_list_of(worker->world, sending->flow);
    if (!policy->host_bytes) return;
    struct host_state **host = &worker->world->traffic->host_states[sending->flow->src];
    if (!*host) *host = zeroed(1, policy->host_bytes);
    sending->chooser->host = *host;
}

INLINE struct path_state *prepare(struct worker *worker, struct chooser *chooser,
                                  struct path_moment *moment) {
    moment->now_s = now(worker) * (1.0 / SECOND);
    moment->dice = &chooser->dice;
    moment->host = chooser->host;
    if (chooser->list && *chooser->list) {
        moment->offers = (*chooser->list)->offers;
        moment->far_rack = (*chooser->list)->far_rack;
        moment->offer_count = (*chooser->list)->count;
    }
    tread_lines(worker, chooser, MIN(worker->world->traffic->policy->state_bytes, 2 * CACHE_LINE));
    return (struct path_state *)chooser->state;
}

/* These three are for a `sending` that has a chooser. */
inline u16 paths_choose(struct worker *worker, struct sending *sending, struct path_moment moment) {
    return worker->world->traffic->policy->choose(prepare(worker, sending->chooser, &moment),
                                                  &moment);
}

inline void paths_hear(struct worker *worker, struct sending *sending, struct path_moment moment,
                       struct path_feedback feedback) {
    worker->world->traffic->policy->hear(prepare(worker, sending->chooser, &moment), &moment,
                                         feedback);
}

inline void paths_forget(struct worker *worker, struct sending *sending, u16 path) {
    const struct path_hooks *policy = worker->world->traffic->policy;
    if (policy->forget) policy->forget((struct path_state *)sending->chooser->state, path);
}
