std_msgs/Header header
string action
