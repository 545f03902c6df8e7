<!-- A chassis that only the friction of two speed-controlled wheels on the floor keeps from sliding sideways. -->
<mujoco model="wheeled_base">
  <compiler angle="radian"/>
  <option integrator="implicitfast" cone="elliptic"/>
  <worldbody>
    <geom type="plane" size="0 0 1"/>
    <body pos="0 0 0.05">
      <joint name="x" type="slide" axis="1 0 0"/>
      <joint name="y" type="slide" axis="0 1 0"/>
      <joint name="heading" axis="0 0 1"/>
      <joint name="height" type="slide" axis="0 0 1"/>
      <geom type="box" size="0.15 0.12 0.02" mass="5" contype="0" conaffinity="0"/>
      <body pos="0 0.15 0">
        <joint name="left" axis="0 1 0" armature="0.004" frictionloss="0.003"/>
        <geom type="sphere" size="0.05" mass="0.3"/>
      </body>
      <body pos="0 -0.15 0">
        <joint name="right" axis="0 1 0" armature="0.004" frictionloss="0.003"/>
        <geom type="sphere" size="0.05" mass="0.3"/>
      </body>
    </body>
  </worldbody>
  <!-- The tendons measure the speed (m/s) and the turn rate (rad/s) that the wheels give, which are the commands. -->
  <tendon>
    <fixed name="speed">
      <joint joint="left" coef="0.025"/>
      <joint joint="right" coef="0.025"/>
    </fixed>
    <fixed name="turn">
      <joint joint="left" coef="-0.16667"/>
      <joint joint="right" coef="0.16667"/>
    </fixed>
  </tendon>
  <actuator>
    <velocity tendon="speed" kv="60"/>
    <velocity tendon="turn" kv="1.2"/>
  </actuator>
</mujoco>
