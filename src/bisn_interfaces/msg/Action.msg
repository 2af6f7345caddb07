# One movement, published when it ends.
std_msgs/Header header          # sampling time of its end
builtin_interfaces/Time start
string action                   # a label of the model, or "unknown"
float64 confidence              # from 0 to 1
string[] sensors_used
