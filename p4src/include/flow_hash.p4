// One switch's choice for a flow. manypath/schemes/wire.py computes the same number.
//
// A CRC is linear, so a salt alone would leave the tiers' choices tied to each other and half of
// the core idle. The multiplications (MurmurHash3's finaliser) untie them.

bit<32> scrambled(in bit<32> bits) {
    bit<32> mixed = (bits ^ (bits >> 16)) * 0x85EBCA6B;
    mixed = (mixed ^ (mixed >> 13)) * 0xC2B2AE35;
    return mixed ^ (mixed >> 16);
}

control HashFlow(in ipv4_t ipv4, in flow_ports_t ports, in bit<32> salt, out bit<32> choice) {
    apply {
        hash(choice, HashAlgorithm.crc32, 32w0,
             { ipv4.src, ipv4.dst, ipv4.protocol, ports.src, ports.dst }, 64w0x100000000);
        choice = scrambled(choice ^ salt);
    }
}
