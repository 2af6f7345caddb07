<?xml version="1.0"?>
<package format="3">
  <name>bisn_deploy</name>
  <version>0.1.0</version>
  <description>Plans where accelerometers go on a link.</description>
  <maintainer email="maintainers@bisn.invalid">BISN maintainers</maintainer>
  <license>Apache-2.0</license>

  <exec_depend>bisn_core</exec_depend>
  <exec_depend>bisn_interfaces</exec_depend>
  <exec_depend>geometry_msgs</exec_depend>
  <exec_depend>python3-matplotlib</exec_depend>
  <exec_depend>python3-numpy</exec_depend>
  <exec_depend>python3-scipy</exec_depend>
  <exec_depend>python3-trimesh-pip</exec_depend>
  <exec_depend>python3-yaml</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
