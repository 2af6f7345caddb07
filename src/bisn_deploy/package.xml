<?xml version="1.0"?>
<package format="3">
  <name>bisn_deploy</name>
  <version>0.1.0</version>
  <description>Plans where accelerometers go on a link.</description>
  <maintainer email="maintainers@bisn.invalid">BISN maintainers</maintainer>
  <license>Apache-2.0</license>


  <export>
    <build_type>ament_python</build_type>
  </export>
</package>
