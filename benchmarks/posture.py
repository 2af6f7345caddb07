"""Falls and postures, beside the published look-up of tilt codes."""

import time

from bisn_activity import Fall, Posture, PostureMonitor
from common import print_table
from labelled import labelled, seconds, share

LYING = ("prone", "supine", "lying_right", "lying_left")
# How sfu's daily activities end.
ENDS = {"sit_down": ("sitting",), "lie_down": LYING}


def main() -> None:
    falls, postures = [], []
    for name in ("sfu", "umafall"):
        rig, trials = labelled(name)
        fell = [trial.label.lower().endswith("fall") for trial in trials]
        # umafall states no mounts, which the published method cannot do without.
        for method in ("default", "paper") if name == "sfu" else ("default",):
            start, events = time.process_time(), []
            for trial in trials:
                monitor = PostureMonitor(rig, method=method)
                events.append(monitor.update(trial.recording) + monitor.finish())
            speed = seconds(trials) / (time.process_time() - start)
            alarms = [any(isinstance(event, Fall) for event in found) for found in events]
            found, false = ([a for a, f in zip(alarms, fell, strict=True) if f == kind] for kind in (True, False))
            falls.append((name, method, share(found), share(false), speed))
            if name == "sfu":
                daily = [
                    (trial.label, [event.name for event in found if isinstance(event, Posture)])
                    for trial, found in zip(trials, events, strict=True)
                    if trial.label != "fall"
                ]
                right = share(names[-1] in ENDS.get(label, ("standing",)) for label, names in daily)
                walks = [len(names) - 1 for label, names in daily if label in ("walk", "stairs_up", "stairs_down")]
                postures.append((method, right, sum(walks) / len(walks)))
    print_table("Falls", ["Set", "Method", "Falls found", "False alarms", "Times real time"], falls)
    print_table("Postures on sfu", ["Method", "Right at the trial's end", "Changes in a walking trial"], postures)


if __name__ == "__main__":
    main()
