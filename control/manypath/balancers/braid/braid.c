/* What a host does for each packet under braid. docs/schemes/braid.md explains it.
 * Times are in least round trips of the connection, so that one set of constants serves any rate.
 */
#include "path_policy.h"

/* In a larger network, links or racks share a slot. That blurs what is known, and breaks nothing.
 */
#define LINK_SLOTS 4096
#define RACK_SLOTS 64
#define TICKS_PER_S 62.5e6

/* How long a link's three marks last without news, and how large they get. */
#define LAG_TRIPS 5.0f
#define PRICE_TRIPS 80.0f
#define DOUBT_TRIPS 500.0f
#define MOST_LAG 4.0f
#define MOST_PRICE 5.0f
#define MOST_DOUBT 2.0f

#define COMMON_GAIN 0.2f
#define COMMON_FADING 0.6f
#define LAG_OF_TRIM 1.0f
#define LAG_OF_MARK 2.0f
#define TRIPS_BETWEEN_WEIGHINGS 0.125f
#define TINY 1e-9f

struct link_view {
    float lag; /* how much longer its packets take than the others do */
    float
        price; /* the lag summed over time: it keeps a slow link's share low once it has no queue */
    float doubt; /* the timeouts that may be its fault */
    uint32_t at;
};

struct host_state {
    struct link_view links[LINK_SLOTS];
    /* A path's turn comes at 1. All connections to a rack share a deal, since many are too short to
     * be even alone. */
    float credits[RACK_SLOTS][MOST_OFFERS];
};

/* A connection's use of one path. One packet at a time is timed, and `ahead` counts down to it. */
struct strand {
    float share;
    uint32_t timed_at;
    uint16_t in_flight, ahead;
};

struct path_state {
    float common_lag; /* of all its paths, such as the receiver's own link adds */
    uint32_t weighed_at, heard_at;
    bool has_weighed, has_heard;
    struct strand strands[MOST_OFFERS];
    struct link_view own[SHARED ? 0 : MOST_OFFERS];
};

static float clamp(float value, float low, float high) {
    return value < low ? low : value > high ? high : value;
}

/* Near exp(-x), and the same on every machine, which a library's need not be. */
static float falling(float x) {
    float root = 1 / (1 + (x < 0 ? -x : x) / 8);
    for (int squarings = 0; squarings < 3; squarings++) root *= root;
    return x < 0 ? 1 / root : root;
}

static uint32_t ticks_of(const struct path_moment *moment) {
    return (uint64_t)(moment->now_s * TICKS_PER_S);
}

static float trips_since(const struct path_moment *moment, uint32_t then) {
    return (ticks_of(moment) - then) / (float)(moment->least_round_trip_s * TICKS_PER_S);
}

/* Without SHARED, a connection has one view of each whole path, and learns alone. */
static uint32_t view_count(const struct path_moment *moment, uint32_t path) {
    return SHARED ? moment->offers[path].link_count : 1;
}

static struct link_view *view_of(struct path_state *state, const struct path_moment *moment,
                                 uint32_t path, uint32_t hop) {
    uint32_t slot = moment->offers[path].links[hop] % LINK_SLOTS;
    struct link_view *view = SHARED ? &moment->host->links[slot] : &state->own[path];
    if (view->at == ticks_of(moment)) return view;
    float trips = trips_since(moment, view->at), left = falling(trips / LAG_TRIPS);
    float rise = (float)PRICE * LAG_TRIPS * view->lag * (1 - left);
    view->price = clamp((view->price + rise) / (1 + trips / PRICE_TRIPS), -MOST_PRICE, MOST_PRICE);
    view->lag *= left;
    view->doubt /= 1 + trips / DOUBT_TRIPS;
    view->at = ticks_of(moment);
    return view;
}

/* The logit: the controller's weight, times a falling function of the links' costs. */
static void weigh(struct path_state *state, const struct path_moment *moment) {
    float total = 0;
    for (uint32_t path = 0; path < moment->offer_count; path++) {
        float cost = 0;
        for (uint32_t hop = 0; hop < view_count(moment, path); hop++) {
            struct link_view *view = view_of(state, moment, path, hop);
            cost += (float)LAG * view->lag + view->price + (float)DOUBT * view->doubt;
        }
        total += state->strands[path].share = moment->offers[path].weight * falling(cost);
    }
    for (uint32_t path = 0; total && path < moment->offer_count; path++)
        state->strands[path].share /= total;
    state->weighed_at = ticks_of(moment);
    state->has_weighed = true;
}

/* Credits grow with the shares, and the first to reach 1 has the turn. They begin at random, or
 * every host would begin with the same path. */
static uint32_t deal(const struct path_state *state, const struct path_moment *moment) {
    float *credits = moment->host->credits[moment->far_rack % RACK_SLOTS], soonest = 0;
    uint32_t next = MOST_OFFERS;
    for (uint32_t path = 0; path < moment->offer_count; path++) {
        if (!credits[path]) credits[path] = (1 + random_below(moment, 1024)) / 1024.0f;
        if (state->strands[path].share < TINY) continue;
        float wait = (1 - credits[path]) / state->strands[path].share;
        if (next == MOST_OFFERS || wait < soonest) next = path, soonest = wait;
    }
    if (next == MOST_OFFERS) return 0;
    for (uint32_t path = 0; path < moment->offer_count; path++)
        credits[path] += soonest * state->strands[path].share;
    credits[next] = TINY;
    return next;
}

static uint32_t draw(const struct path_state *state, const struct path_moment *moment) {
    float lot = random_below(moment, 65536) / 65536.0f;
    uint32_t path = 0;
    while (path + 1 < moment->offer_count && (lot -= state->strands[path].share) >= 0) path++;
    return path;
}

static uint16_t choose_path(struct path_state *state, const struct path_moment *moment) {
    if (moment->offer_count < 2) return 0;
    if (!state->has_weighed || trips_since(moment, state->weighed_at) > TRIPS_BETWEEN_WEIGHINGS)
        weigh(state, moment);
    uint32_t path = EVEN ? deal(state, moment) : draw(state, moment);
    struct strand *strand = &state->strands[path];
    strand->in_flight++;
    if (!strand->ahead) strand->ahead = strand->in_flight, strand->timed_at = ticks_of(moment);
    return path;
}

static void forget_packet(struct path_state *state, uint16_t path) {
    struct strand *strand = &state->strands[path];
    strand->in_flight -= strand->in_flight > 0;
    strand->ahead -= strand->ahead > 0;
}

enum certainty { EXACTLY, AT_LEAST };

/* A path's links share what their lags do not explain. Other paths then clear the innocent. */
static void learn(struct path_state *state, const struct path_moment *moment, uint32_t path,
                  enum certainty certainty, float lag) {
    uint32_t count = view_count(moment, path);
    for (uint32_t hop = 0; hop < count; hop++) lag -= view_of(state, moment, path, hop)->lag;
    if (certainty == AT_LEAST && lag < 0) return;
    for (uint32_t hop = 0; hop < count; hop++)
        view_of(state, moment, path, hop)->lag += lag / count;
}

/* What a round trip has beyond the path's length, and beyond the lag of all paths. */
static float lag_of(const struct path_state *state, const struct path_moment *moment, uint32_t path,
                    float trips) {
    float longer_s = moment->offers[path].round_trip_s - moment->offers[0].round_trip_s;
    return trips - 1 - longer_s / (float)moment->least_round_trip_s - state->common_lag;
}

/* After a silence it is not known what all paths have in common, so a sample says little of one. */
static void hear_round_trip(struct path_state *state, const struct path_moment *moment,
                            uint32_t path, float trips) {
    float silence = trips_since(moment, state->heard_at);
    float own = state->has_heard ? falling(COMMON_FADING * silence) : 0;
    float lag = lag_of(state, moment, path, trips);
    float own_lag = clamp(own * lag, -MOST_LAG, MOST_LAG);
    learn(state, moment, path, EXACTLY, own_lag);
    state->common_lag += (1 - own) * lag + COMMON_GAIN * own_lag;
    state->heard_at = ticks_of(moment);
    state->has_heard = true;
}

/* A slow or dead path answers last or never, so its silence must count. */
static void note_overdue(struct path_state *state, const struct path_moment *moment) {
    for (uint32_t path = 0; path < moment->offer_count; path++) {
        const struct strand *strand = &state->strands[path];
        if (!strand->ahead || !moment->offers[path].weight) continue;
        float lag = lag_of(state, moment, path, trips_since(moment, strand->timed_at));
        if (lag > 0) learn(state, moment, path, AT_LEAST, clamp(lag, 0, MOST_LAG));
    }
}

static void hear_feedback(struct path_state *state, const struct path_moment *moment,
                          struct path_feedback feedback) {
    uint32_t path = feedback.path;
    if (moment->offer_count < 2 || path >= moment->offer_count || !moment->offers[path].weight)
        return;
    if (feedback.news == PATH_TIMED_OUT) {
        for (uint32_t hop = 0; hop < view_count(moment, path); hop++) {
            struct link_view *view = view_of(state, moment, path, hop);
            view->doubt = clamp(view->doubt + 1.0f / view_count(moment, path), 0, MOST_DOUBT);
        }
        weigh(state, moment);
    } else if (feedback.news == PATH_TRIMMED) {
        learn(state, moment, path, AT_LEAST, LAG_OF_TRIM);
    } else if (feedback.round_trip_s && feedback.packets) {
        hear_round_trip(state, moment, path, feedback.round_trip_s / moment->least_round_trip_s);
        if (OVERDUE) note_overdue(state, moment);
    } else if (feedback.news == PATH_MARKED && !feedback.round_trip_s) {
        learn(state, moment, path, AT_LEAST, LAG_OF_MARK);
    }
}
