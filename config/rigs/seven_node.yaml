# Seven accelerometers at 20 Hz, as in Wu's dissertation (2012), placed for low-back exercises.
# Accelerometers alone give each link's tilt, and no heading.
version: 1
name: subject
rate_hz: 20
body: {model: human, height_m: 1.75}
sensors:
- {name: pelvis, link: pelvis, channels: [accel]}
- {name: abdomen, link: abdomen, channels: [accel]}
- {name: chest, link: chest, channels: [accel]}
- {name: l_thigh, link: l_thigh, channels: [accel]}
- {name: l_shin, link: l_shin, channels: [accel]}
- {name: r_thigh, link: r_thigh, channels: [accel]}
- {name: r_shin, link: r_shin, channels: [accel]}
