<?xml version="1.0"?>
<package format="3">
  <name>bisn_activity</name>
  <version>0.1.0</version>
  <description>Posture, falls, actions, coverage and on-body location.</description>
  <maintainer email="maintainers@bisn.invalid">BISN maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>bisn_core</exec_depend>
  <exec_depend>bisn_interfaces</exec_depend>
  <exec_depend>builtin_interfaces</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-networkx</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-pydantic</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-sklearn</exec_depend>
  <exec_depend>python3-tqdm</exec_depend>
  <exec_depend>rcl_interfaces</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
