# One node's part of a compression model.
uint16[] overhears   # the sensors that it listens to
uint8[] data         # what the sink sends to the node
