# Where the patient is in the exercise programme.
std_msgs/Header header     # time of the newest sample
string exercise            # empty once every level is passed
uint32 level               # from 1
uint32 levels
string phase               # prepare, ready, moving, holding, returning, paused or done
string hint                # what to do now
float32 held_s             # of the repetition under way
uint32 attempts            # repetitions of this exercise, good or not
uint32 treasures           # good ones
uint32 treasures_needed
float32 score              # of the last repetition, from 0 to 100; NaN before the first
