# The sun's dose so far, at each site of the body.
std_msgs/Header header   # time of the newest reading
string place             # where the UV sensor is worn, or "ambient"
float64 ambient_index    # on open, level ground
string[] sites
float64[] dose_j_m2      # weighted for erythema, under the sunscreen
float64[] burn_share     # of the minimal erythemal dose; 1 is a sunburn
float64[] left_s         # until then, at the present index; infinite in the dark
