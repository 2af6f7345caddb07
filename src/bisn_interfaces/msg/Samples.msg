# A block of readings of every sensor, in the sensors' own axes. NaN is a missing reading.
std_msgs/Header header   # time of the first row
string[] sensors
uint64 first_index       # number of the first row in its stream
bool late                # these rows complete a block that was published before; live consumers skip them
int64[] stamps_ns        # sampling time of each row
float64[] values         # rows x sensors x 9: specific force (m/s^2), angular velocity (rad/s), magnetic field (T)
float64[] orientations   # rows x sensors x 4 (x, y, z, w), sensor to world, where the devices give them; or empty
