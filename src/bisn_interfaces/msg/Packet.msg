# One block of one node's samples, as the node coded it.
uint16 sensor   # index into the rig's sensors
uint32 block    # the block holds the samples from block * samples_per_block on
uint8[] payload
