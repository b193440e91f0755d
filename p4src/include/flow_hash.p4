// One switch's choice for a flow. manypath/schemes/wire.py computes the same number.
//
// A CRC is linear, so a salt alone would leave the tiers' choices tied to each other and half of
// the core idle. The multiplications (MurmurHash3's finaliser) untie them.

control HashFlow(in flow_t flow, in bit<32> salt, out bit<32> choice) {
    apply {
        hash(choice, HashAlgorithm.crc32, 32w0,
             { flow.src, flow.dst, flow.protocol, flow.src_port, flow.dst_port }, 64w0x100000000);
        choice = choice ^ salt;
        choice = (choice ^ (choice >> 16)) * 0x85EBCA6B;
        choice = (choice ^ (choice >> 13)) * 0xC2B2AE35;
        choice = choice ^ (choice >> 16);
    }
}
