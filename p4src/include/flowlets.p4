// A flowlet is a run of one flow's packets with no pause longer than the gap.
//
// As in CONGA's and LetFlow's switches, the table has no keys: flows whose hashes end alike share a
// slot, which costs them chances to move. So what a slot keeps must be safe for any flow to use.

const bit<32> FLOWLET_SLOTS = 65536;

// The time of the last packet in 40 bits, and the program's own 24.
register<bit<64>>(FLOWLET_SLOTS) flowlets;

action find_flowlet(in bit<32> flow_hash, in bit<48> now_us, in bit<32> gap_us,
                    out bool is_new, out bit<24> kept) {
    bit<64> slot;
    flowlets.read(slot, flow_hash & (FLOWLET_SLOTS - 1));
    // Packets of different ports may be handled slightly out of the order of their stamps.
    int<40> pause_us = (int<40>) (now_us[39:0] - slot[63:24]);
    is_new = slot == 0 || pause_us > (int<40>) (bit<40>) gap_us;
    kept = slot[23:0];
}

// Every packet must do this, to renew the time.
action keep_flowlet(in bit<32> flow_hash, in bit<48> now_us, in bit<24> kept) {
    flowlets.write(flow_hash & (FLOWLET_SLOTS - 1), now_us[39:0] ++ kept);
}
