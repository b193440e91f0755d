/* A switch: the embedded switch's pipeline between its links. */
#pragma once
#include "hosts/host.h"
#include "pipeline.h"

struct device {
    struct pipeline *pipeline; /* NULL while the switch is dead */
    struct link *links;        /* by port */
    struct worker *worker;     /* whose turn it is in */
    i64 started_ns;
    u32 drop_port, priority_count, passes_left, depth;
    u32 port_count;
    bool *port_up;
} OWN_LINES;

/* switches.c */
void switch_receive(struct worker *worker, struct device *device, u32 port, u32 link,
                    struct packet *packet);
EXPORT struct pipeline *mp_switch_boot(struct world *world, u32 number,
                                       const struct program *program);
