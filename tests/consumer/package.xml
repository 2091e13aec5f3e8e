<?xml version="1.0"?>
<package format="3">
  <name>consumer</name>
  <version>0.0.0</version>
  <description>A package of a ROS 2 workspace that uses StageQP</description>
  <maintainer email="stageqp@example.invalid">The StageQP project</maintainer>
  <license>MIT</license>
  <depend>stageqp</depend>
  <export>
    <build_type>cmake</build_type>
  </export>
</package>
