"""RoCEv2, with DCQCN and priority flow control."""
