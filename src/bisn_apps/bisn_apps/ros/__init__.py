"""The applications' nodes."""

from typing import Any

SILENCE_S = 1.0  # without any `pose` for this long, an application shows that it is paused


def header(time_ns: int) -> Any:
    from std_msgs.msg import Header

    stamped = Header(frame_id="world")
    stamped.stamp.sec, stamped.stamp.nanosec = divmod(time_ns, 10**9)
    return stamped
