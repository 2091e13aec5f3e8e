<?xml version="1.0"?>
<package format="3">
  <name>stageqp</name>
  <version>0.1.0</version>
  <description>A fast, checked solver for multistage optimisation: MPC and trajectories</description>
  <!-- The format requires an address, and the project has none. -->
  <maintainer email="stageqp@example.invalid">The StageQP project</maintainer>
  <license>MIT</license>
  <license>Apache-2.0</license>

  <buildtool_depend>cmake</buildtool_depend>
  <buildtool_depend>cargo</buildtool_depend>

  <export>
    <build_type>cmake</build_type>
  </export>
</package>
