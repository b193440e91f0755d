// One switch's choice for a flow. manypath/schemes/wire.py computes the same number.
//
// A CRC is linear, so a salt alone would leave the tiers' choices tied to each other and half of
// the core idle. The multiplications (MurmurHash3's finaliser) untie them.

control HashFlow(in ipv4_t ipv4, in flow_ports_t ports, in bit<32> salt, out bit<32> choice) {
    apply {
        hash(choice, HashAlgorithm.crc32, 32w0,
             { ipv4.src, ipv4.dst, ipv4.protocol, ports.src, ports.dst }, 64w0x100000000);
        choice = choice ^ salt;
        choice = (choice ^ (choice >> 16)) * 0x85EBCA6B;
        choice = (choice ^ (choice >> 13)) * 0xC2B2AE35;
        choice = choice ^ (choice >> 16);
    }
}
