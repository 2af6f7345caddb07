"""The input side of a balancing controller: the pole's lean, or a stop when gravity is late."""

import math

import rclpy
from geometry_msgs.msg import Vector3Stamped
from rclpy.time import Time

OLDEST_S = 0.1


def on_gravity(message: Vector3Stamped) -> None:
    if (node.get_clock().now() - Time.from_msg(message.header.stamp)).nanoseconds < OLDEST_S * 1e9:
        watchdog.reset()
        lean = math.atan2(message.vector.x, -message.vector.z)  # radians about +y: positive towards +x
        print(f"lean {math.degrees(lean):+.1f}°", flush=True)  # drive the wheels here


rclpy.init()
node = rclpy.create_node("balance")
watchdog = node.create_timer(OLDEST_S, lambda: print("no fresh gravity: stop the motors", flush=True))
node.create_subscription(Vector3Stamped, "/pendulum/pole/gravity", on_gravity, 1)  # depth 1: only the newest
rclpy.spin(node)
