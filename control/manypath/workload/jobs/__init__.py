"""Jobs: the collective operations of training, as flows that wait for each other."""
