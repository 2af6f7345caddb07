# One reading of a UV sensor.
std_msgs/Header header   # a zero stamp means now
float64 index            # 1 is 25 mW/m^2, weighted for erythema
