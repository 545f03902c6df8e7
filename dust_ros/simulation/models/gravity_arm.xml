<!-- Three geared joints in a vertical plane. At zero the arm hangs straight down. Commands are torques in N m. -->
<mujoco model="gravity_arm">
  <compiler angle="radian"/>
  <option integrator="implicitfast"/>
  <default>
    <joint axis="0 1 0"/>
    <geom type="capsule" size="0.025" contype="0" conaffinity="0"/>
  </default>
  <worldbody>
    <body pos="0 0 1">
      <joint name="shoulder" armature="0.15" damping="2" frictionloss="0.25"/>
      <geom fromto="0 0 0 0 0 -0.3" mass="1.2"/>
      <body pos="0 0 -0.3">
        <joint name="elbow" armature="0.08" damping="1" frictionloss="0.12"/>
        <geom fromto="0 0 0 0 0 -0.25" mass="0.8"/>
        <body pos="0 0 -0.25">
          <joint name="wrist" armature="0.03" damping="0.4" frictionloss="0.04"/>
          <geom fromto="0 0 0 0 0 -0.15" mass="0.4"/>
        </body>
      </body>
    </body>
  </worldbody>
  <actuator>
    <motor joint="shoulder"/>
    <motor joint="elbow"/>
    <motor joint="wrist"/>
  </actuator>
</mujoco>
