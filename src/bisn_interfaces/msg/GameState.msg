# The flight game's world.
std_msgs/Header header         # time of the newest sample
float64 played_s               # stands still during a pause
bool paused
uint32 score
uint32 misses
geometry_msgs/Point position   # of the player, in the world frame
float64 heading                # radians from east towards north
float64 elbow_angle            # radians between upper arm and forearm; 0 when straight
float64 wrist_angle            # radians between forearm and club
geometry_msgs/Point[] balls
