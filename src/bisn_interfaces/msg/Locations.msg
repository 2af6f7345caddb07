# Where the sensors seem to be worn, judged from the latest walking. Latched. The arrays have one entry a sensor.
std_msgs/Header header   # sampling time of the newest sample that was used
string[] sensors
string[] regions         # head, chest, waist, upper_arm, forearm, thigh, shin, foot or unknown
float64[] confidences    # from 0 to 1
bool[] misplaced         # the region is confidently not the one that the rig gives
