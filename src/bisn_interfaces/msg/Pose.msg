# A block of the tracker's estimates for every link.
uint8 MEASURED=0         # from the link's own sensors, at this time
uint8 FOLLOWS=1          # the link has no sensor and follows its parent
uint8 STALE=2            # its sensors gave nothing usable; the last estimate is held

std_msgs/Header header   # time of the first row
string[] links
int64[] stamps_ns        # sampling time of each row
float64[] orientations   # rows x links x 4 (x, y, z, w), link to world
float64[] positions      # rows x links x 3: the link's origin in the world (m)
float64[] gravity        # rows x links x 3, in the link's frame (m/s^2)
uint8[] status           # rows x links
