// Random numbers that follow from a switch's salt, so that they are the same on every engine.
// v1model's `random` is not: BMv2 cannot be given a seed. It needs flow_hash.p4.

register<bit<32>>(1) dice_thrown;

action throw_dice(in bit<32> salt, out bit<32> bits) {
    @atomic {
        dice_thrown.read(bits, 0);
        dice_thrown.write(0, bits + 1);
    }
    bits = scrambled(bits * 0x9E3779B9 + salt);
}
