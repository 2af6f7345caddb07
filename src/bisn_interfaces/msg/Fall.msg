# An alarm: one message a fall.
std_msgs/Header header   # sampling time of the impact
float64 impact_m_s2      # the largest specific force on the trunk
float64 tilt_rad         # how far the trunk ended from where it was before
