# A region where no sensor may go: a box along the axes, and all within `margin_m` of it.
# Equal corners make it a ball.
geometry_msgs/Point low
geometry_msgs/Point high
float64 margin_m
