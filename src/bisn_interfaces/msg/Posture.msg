# The posture that the body holds. Latched, and published when it changes.
std_msgs/Header header   # sampling time at which the posture began
string posture           # a name from the posture table, or "unknown"
