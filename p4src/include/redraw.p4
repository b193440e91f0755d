// Turns a flow's hash into the number that picks its next hop: once, for each flowlet, or for
// each packet. It needs dice.p4 and flowlets.p4.

control Redraw(in bit<32> salt, in bit<48> now_us, inout bit<32> choice) {
    bit<32> flowlet_gap_us = 0;

    action per_flow() { }

    action per_flowlet(bit<32> gap_us) {
        flowlet_gap_us = gap_us;
    }

    action per_packet() {
        throw_dice(salt, choice);
    }

    table draws {
        actions = { per_flow; per_flowlet; per_packet; }
        default_action = per_flow;
    }

    apply {
        switch (draws.apply().action_run) {
            per_flowlet: {
                bool is_new;
                bit<24> number;
                @atomic {
                    find_flowlet(choice, now_us, flowlet_gap_us, is_new, number);
                    number = number + (bit<24>) (bit<1>) is_new;
                    keep_flowlet(choice, now_us, number);
                }
                choice = scrambled(choice + (bit<32>) number * 0x9E3779B9);
            }
        }
    }
}
