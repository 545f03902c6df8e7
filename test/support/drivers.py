"""Robots behind ros2_control's controllers, as far as a node can tell: their timing, clocks and encoders."""

import time

import numpy as np

STEP = 0.01
"""The controller manager runs at 100 Hz."""
ENCODER = 2 * np.pi / 2**17
JOINTS = ["shoulder_joint", "elbow_joint"]
COMMAND_WAIT_SECONDS = 0.25
"""How long simulated time waits for a command that is due, before it takes the node to have stopped."""


def set_time(stamp, nanoseconds):
    stamp.sec, stamp.nanosec = divmod(nanoseconds, 10**9)


class Arm:
    """Two joints with a broadcaster. Its clock runs 100 ppm fast, and ``offset`` seconds ahead of ours."""

    def __init__(self, pose=(0.0, 0.0)):
        self.pose = np.array(pose, dtype=float)
        self.speed = np.zeros(2)
        self.time = 0.0
        self.offset = 0.0
        self.age = 0.0
        self.frozen = None  # a reading that the broadcaster repeats
        self.received = []
        self.is_stopped = False  # as by an emergency stop: the readings keep coming, and commands do nothing
        self.noise = 0.0  # of the readings, on top of what motion adds
        # A robot that is commanded in speed obeys gain * command + load.
        self.gain = 1.0
        self.load = np.zeros(2)
        self._rng = np.random.default_rng(0)

    def stamp(self, now):
        return now + self.offset + 1e-4 * self.age

    def advance(self, now):
        seconds = min(now - self.time, 0.2) if self.time else 0.0
        self.time = now
        self.age = self.age + seconds
        count = int(seconds / 0.005) + 1
        for index in range(count):
            self.move(seconds / count, now - seconds * (1 - (index + 1) / count))

    def reading(self):
        if self.frozen is not None:
            return self.frozen
        jitter = 2e-4 * self._rng.normal()
        return np.round((self.noisy_pose() + jitter * self.speed) / ENCODER) * ENCODER

    def noisy_pose(self):
        return self.pose + self.noise * self._rng.normal(size=2) if np.any(self.noise) else self.pose

    def step(self, command, period):
        """Obey a command for a period without ROS, and give the next reading."""
        if not self.time:
            self.advance(1.0)
        self.obey(np.asarray(command), period)
        self.advance(self.time + period)
        return self.reading()

    def obey(self, command, period):
        self.command = command
        self.expires = np.inf

    def record(self, project, command, steps, file):
        """Write a table of an experiment that runs without ROS. ``command`` takes the step and the reading."""
        rows = []
        self.advance(1.0)
        for step in range(steps):
            reading = self.reading()
            sent = np.asarray(command(step, reading))
            self.obey(sent, project.period)
            rows.append([*reading, *sent])
            self.advance(self.time + project.period * self._rng.uniform(0.9, 1.1))  # a real loop's jitter
        file.parent.mkdir(exist_ok=True)
        np.savetxt(file, rows, delimiter=",", header=",".join(s.name for s in project.signals), comments="")

    def attach(self, rig):
        from rclpy.qos import qos_profile_sensor_data

        kind, topic = self.states()
        self._publisher = rig.client.node.create_publisher(kind, topic, 10)
        rig.client.node.create_subscription(*self.commands(), self.receive, qos_profile_sensor_data)
        return self

    def run_in_real_time(self, rig):
        clock = rig.client.node.get_clock()
        rig.client.node.create_timer(STEP, lambda: self.publish(clock.now().nanoseconds * 1e-9))
        return self.attach(rig)

    def publish(self, now):
        self.advance(now)
        message = self.message()
        set_time(message.header.stamp, round(self.stamp(now) * 1e9))
        self._publisher.publish(message)

    def states(self):
        from sensor_msgs.msg import JointState

        return JointState, "joint_states"

    def message(self):
        return self.states()[0](name=JOINTS[::-1], position=self.reading()[::-1].tolist())


class VelocityArm(Arm):
    """On forward_command_controller, whose last command acts for ever."""

    command = np.zeros(2)

    def commands(self):
        from std_msgs.msg import Float64MultiArray

        return Float64MultiArray, "forward_velocity_controller/commands"

    def receive(self, message):
        self.command = np.array(message.data)
        self.received.append(self.command)

    def move(self, seconds, now):
        self.speed += (self.gain * self.command + self.load - self.speed) * seconds / 0.03
        self.speed *= not self.is_stopped
        self.pose += self.speed * seconds


class TrajectoryArm(Arm):
    """On joint_trajectory_controller, which rejects a trajectory that is incomplete or over, and interpolates."""

    def __init__(self, pose=(0.0, 0.0), sag=0.0):
        super().__init__(pose)
        self.sag = np.zeros(2) + sag  # by which each joint rests below its goal
        self.rejected = 0
        self.place_at(pose)
        self.began = 0.0
        self.due = 1.0

    def place_at(self, pose):
        """Put the arm somewhere, as from a teach pendant."""
        self.pose = np.array(pose, dtype=float)
        self.origin = self.pose + self.sag
        self.reference = self.pose + self.sag
        self.goal = self.pose + self.sag

    def obey(self, command, period):
        self.head_for(command, period)

    def head_for(self, goal, duration):
        self.goal = goal
        self.origin = self.reference
        self.began = self.time
        self.due = self.time + duration

    def commands(self):
        from trajectory_msgs.msg import JointTrajectory

        return JointTrajectory, "joint_trajectory_controller/joint_trajectory"

    def receive(self, message):
        (point,) = message.points
        duration = point.time_from_start.sec + point.time_from_start.nanosec * 1e-9
        stamp = message.header.stamp.sec + message.header.stamp.nanosec * 1e-9
        is_whole = sorted(message.joint_names) == sorted(JOINTS) and len(point.positions) == 2 and not point.velocities
        if not is_whole or duration <= 0 or (stamp and stamp + duration < self.stamp(self.time)):
            self.rejected += 1
            return
        self.head_for(np.array([point.positions[message.joint_names.index(name)] for name in JOINTS]), duration)
        self.received.append(self.goal)

    def move(self, seconds, now):
        progress = np.clip((now - self.began) / (self.due - self.began), 0, 1)
        self.reference = self.origin + progress * (self.goal - self.origin)
        self.speed = (self.reference - self.sag + self.load - self.pose) / 0.04 * (not self.is_stopped)
        self.pose = self.pose + self.speed * seconds


class Base(Arm):
    """On diff_drive_controller: commands that expire, limits on acceleration, and speeds from encoder counts."""

    command = np.zeros(2)
    expires = 0.0

    def commands(self):
        from geometry_msgs.msg import TwistStamped

        return TwistStamped, "diff_drive_controller/cmd_vel"

    def states(self):
        from nav_msgs.msg import Odometry

        return Odometry, "diff_drive_controller/odom"

    def receive(self, message):
        self.expires = message.header.stamp.sec + message.header.stamp.nanosec * 1e-9 + 0.5
        self.command = np.array([message.twist.linear.x, message.twist.angular.z])
        self.received.append(self.command)

    def move(self, seconds, now):
        wanted = self.gain * self.command + self.load if self.stamp(now) < self.expires and not self.is_stopped else 0
        self.pose += np.clip((wanted - self.pose) / 0.08, [-1, -4], [1, 4]) * seconds  # here, the two speeds

    def reading(self):
        if self.frozen is not None:
            return self.frozen
        counts = np.array([5e-4, 6e-3])  # of 4,096 a turn, averaged over ten cycles
        slip = self._rng.normal(0, 0.02, 2) * self.pose
        return np.round((self.noisy_pose() + slip) / counts) * counts

    def message(self):
        message = self.states()[0]()
        message.twist.twist.linear.x, message.twist.twist.angular.z = self.reading().tolist()
        return message


class Simulation:
    """Simulated time for a robot. While a node drives, time leaps on as soon as each command has come.

    Attributes:
        least_period: The real seconds that each of the project's periods takes at least.
        is_paused: Stops the clock and the robot.
    """

    def __init__(self, rig, robot):
        from rosgraph_msgs.msg import Clock

        self.least_period = 0.0
        self.is_paused = False
        self._rig = rig
        self._robot = robot.attach(rig)
        self._message = Clock()
        self._clock = rig.client.node.create_publisher(Clock, "/clock", 10)
        self._steps = 100_000
        self._stepped_at = 0.0
        self._commands = 0
        self._last_command_step = -1000
        rig.client.node.create_timer(0.001, self._advance)

    def _advance(self):
        if len(self._robot.received) > self._commands:
            self._commands = len(self._robot.received)
            self._last_command_step = self._steps
        if self.is_paused or time.monotonic() < self._stepped_at + self._seconds_until_next_step():
            return
        self._steps += 1
        self._stepped_at = time.monotonic()
        self._robot.publish(self._steps * STEP)
        set_time(self._message.clock, self._steps * round(STEP * 1e9))
        self._clock.publish(self._message)

    def _seconds_until_next_step(self):
        steps_per_period = round(self._rig.project.period / STEP)
        since_command = self._steps - self._last_command_step
        if since_command < steps_per_period:
            return self.least_period / steps_per_period
        if since_command == steps_per_period:
            return COMMAND_WAIT_SECONDS
        return STEP  # nothing drives, so time runs as usual
