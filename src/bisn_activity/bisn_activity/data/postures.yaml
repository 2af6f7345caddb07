# A posture is a tilt for each part of the body.
# Parts: trunk, a pair of links (thigh, shin, forearm, ...), or one link (head, l_thigh, ...).
# Tilts: upright, inverted, the side that faces the sky (front_up, back_up, left_up, right_up), or level (any side).
# A list of tilts means any of them. The first row that fits wins.
version: 1
postures:
- {name: standing, tilts: {trunk: upright, thigh: upright, shin: upright}}
- {name: sitting, tilts: {trunk: upright, thigh: front_up, shin: upright}}
- {name: sitting_legs_up, tilts: {trunk: upright, thigh: front_up, shin: front_up}}
- {name: prone, tilts: {trunk: back_up, thigh: back_up, shin: back_up}}
- {name: supine, tilts: {trunk: front_up, thigh: front_up, shin: front_up}}
- {name: lying_right, tilts: {trunk: left_up, thigh: left_up, shin: left_up}}
- {name: lying_left, tilts: {trunk: right_up, thigh: right_up, shin: right_up}}
# Relaxed legs roll outwards.
- {name: supine, tilts: {trunk: front_up, thigh: level, shin: level}}
- {name: prone, tilts: {trunk: back_up, thigh: level, shin: level}}
- {name: sitting_legs_up, tilts: {trunk: upright, thigh: front_up, shin: level}}
