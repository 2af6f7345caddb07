std_msgs/Header header
string posture
