"""The ports: queues, buffers and pauses in C, and what Python plans and reads of them."""
