"""Five seconds of walking by made-up people: simulated ones, and variations on a real walk."""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d

from bisn_core import Recording, Rig
from bisn_core.regions import region_of
from bisn_core.units import G
from bisn_sim.motion import Motion, from_angles, on_the_floor
from bisn_sim.readings import ideal_readings

RATE_HZ, SECONDS = 100, 5.0
# For each link: the range of a sensor's place along it (as a share of its length), and how much of the heel's
# impact arrives there, in m/s².
SITES = {
    "head": (0.5, 1.0, 0.7),
    "chest": (0.2, 0.8, 1.3),
    "pelvis": (0.0, 1.5, 2.2),
    "l_upper_arm": (0.3, 0.75, 1.0),
    "l_forearm": (0.4, 1.15, 0.9),
    "l_thigh": (0.25, 0.8, 6.0),
    "l_shin": (0.25, 0.92, 8.0),
    "l_foot": (0.3, 0.8, 10.0),
}


def simulated_walk(random: np.random.Generator) -> tuple[Recording, list[str]]:
    """A person of any size and gait, with a sensor somewhere in each region."""
    body = {"model": "human", "height_m": random.uniform(1.5, 1.95)}
    plain = Rig(name="walker", rate_hz=RATE_HZ, body=body, sensors=[{"name": link, "link": link} for link in SITES])
    sensors = []
    for link, (near, far, _) in SITES.items():
        i, around = plain.tree.names.index(link), random.uniform(0, 2 * np.pi)
        skin = plain.tree.links[i].radius_m * np.array([np.cos(around), np.sin(around), 0])
        place = plain.tips_m[i] * random.uniform(near, far) + skin
        sensors.append({"name": link, "link": link, "channels": ["accel"], "position_m": place.tolist()})
    rig = plain.changed(sensors=sensors)

    stride_s, time_s = random.uniform(0.9, 1.5), np.arange(0, SECONDS, 1 / RATE_HZ)
    vigour = (1.1 / stride_s) ** 0.5 * random.uniform(0.8, 1.1)
    stepping = on_the_floor(rig, from_angles(rig.tree, _gait(random, stride_s, vigour)), SECONDS)
    values = ideal_readings(rig, Motion(rig.tree, stepping.joints, _travel(random, stride_s, vigour)), time_s)
    hardness = vigour**2 * random.lognormal(0, 0.35)
    for i, (link, (_, _, impact)) in enumerate(SITES.items()):
        other_foot = 0.3 if link in ("l_thigh", "l_shin", "l_foot") else 1.0
        sideways = 0.3 if link == "head" else 0.9
        values[:, i, :3] += _ringing(random, time_s, stride_s, hardness * impact, other_foot, sideways)
    values[..., :3] += 2 * random.uniform(0.05, 0.3) * gaussian_filter1d(random.normal(size=(len(time_s), len(SITES), 3)), 2, 0)
    return Recording(rig.sensor_names, np.rint(time_s * 1e9).astype(np.int64), values), [*map(region_of, SITES)]


def _gait(random, stride_s, vigour):
    """Joint angles in degrees. The left heel strikes at phase 0."""
    u = random.uniform
    hip, knee, ankle = vigour * u(17, 24), u(48, 66), vigour * u(0.8, 1.5)
    shoulder, elbow, bent, lag = vigour * u(3, 20), vigour * u(2, 15), u(10, 35), u(0, 0.7)
    tilt, drop, twist, lean, nod = u(0.5, 2), u(1.5, 5), u(2, 7), u(0.3, 1.2), u(0.3, 1.5)
    shifts = random.normal(0, 0.5, 4)

    def angles(time_s):
        phase = 2 * np.pi * time_s / stride_s

        def bump(phase, at, sharpness):
            return np.exp(sharpness * (np.cos(phase - 2 * np.pi * at) - 1))

        pelvis = np.array(
            [tilt * np.sin(2 * phase + shifts[0]), drop * np.sin(phase + 0.6), -twist * np.cos(phase + shifts[1])]
        )
        # Leaning back as the hips are pushed forward keeps the head steadier than the hips.
        trunk = np.array([lean * np.sin(2 * phase + shifts[2]), lean * np.sin(phase), twist / 2 * np.cos(phase)])
        head = np.array([nod * np.sin(2 * phase + shifts[3]), 0 * phase, 0 * phase])
        pose = {"pelvis": pelvis, "abdomen": trunk - pelvis, "head": head - trunk}
        for side, sign, p in (("l", 1, phase), ("r", -1, phase + np.pi)):
            flexion = 8 + hip * (np.cos(p + 0.15) - 0.18 * np.cos(2 * p - 0.5))
            pose[f"{side}_thigh"] = (-flexion - pelvis[0], 2 * sign * np.sin(p) - pelvis[1], -pelvis[2] / 2)
            pose[f"{side}_shin"] = (3 + 13 * vigour * bump(p, 0.14, 5) + knee * bump(p, 0.72, 2.8),)
            roll_off = 5 * bump(p, 0.06, 12) - 10 * bump(p, 0.42, 3) + 17 * bump(p, 0.63, 9) - 4 * bump(p, 0.82, 5)
            pose[f"{side}_foot"] = (ankle * roll_off,)
            pose[f"{side}_upper_arm"] = (shoulder * np.cos(p), sign * (7 + shoulder / 6 * np.sin(p)), 0 * p)
            pose[f"{side}_forearm"] = (elbow * np.cos(p - lag) - bent,)
        return {link: list(turns) for link, turns in pose.items()}

    return angles


def _travel(random, stride_s, vigour):
    """The hips are lowest and fastest just after each heel strikes, and sway towards the standing leg."""
    rise_m, surge_m, sway_m = vigour * random.uniform(0.012, 0.024), vigour * random.uniform(0.006, 0.013), random.uniform(0.012, 0.03)

    def travel(time_s):
        phase = 2 * np.pi * time_s / stride_s - 0.3
        return np.column_stack([surge_m * np.sin(2 * phase), sway_m * np.sin(phase), -rise_m * np.cos(2 * phase)])

    return travel


def _ringing(random, time_s, stride_s, size, other_foot, sideways):
    """Flesh and straps ring after each heel strike."""
    since, left = time_s % (stride_s / 2), time_s % stride_s < stride_s / 2
    sizes = size * random.lognormal(0, 0.35, 3) * (-sideways, 0.6 * sideways, 1)
    waves = np.sin(2 * np.pi * random.uniform(4, 10, 3) * since[:, None]) * np.exp(-since / random.uniform(0.06, 0.16))[:, None]
    return sizes * waves * np.where(left[:, None], 1, (other_foot, -other_foot, other_foot))


def varied_real_walk(walk: Recording, random: np.random.Generator) -> Recording:
    """A piece of a real walk, faster or slower, and with each sensor's motion and sharpness changed."""
    pace, time_s = random.uniform(0.7, 1.15), np.arange(0, SECONDS, 1 / RATE_HZ)
    whole = np.isfinite(walk.values[..., :3]).all((1, 2))
    times_s = walk.time_s[whole]
    start_s = random.uniform(times_s[0], times_s[-1] - pace * SECONDS)
    force = CubicSpline(times_s, walk.values[whole, :, :3])(start_s + pace * time_s)

    up = force.mean(0) / np.linalg.norm(force.mean(0), axis=1, keepdims=True)
    motion, sensors = force - G * up, len(walk.sensors)
    smooth = gaussian_filter1d(motion, 4, 0)
    motion = smooth + (motion - smooth) * random.lognormal(0, 0.35, (sensors, 1))
    vertical = (motion * up).sum(2, keepdims=True) * up
    bounce, sway = random.lognormal(0, 0.18, (2, sensors, 1))
    values = np.full((len(time_s), sensors, 9), np.nan)
    values[..., :3] = G * up + pace**1.5 * (bounce * vertical + sway * (motion - vertical))
    return Recording(walk.sensors, np.rint(time_s * 1e9).astype(np.int64), values)
