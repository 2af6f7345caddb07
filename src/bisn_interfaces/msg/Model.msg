# A compression model and its overhearing plan. Latched.
std_msgs/Header header
uint32 id
uint16[] order       # the sensors in the order in which they transmit
NodeModel[] nodes    # in the rig's order
