"""Follow a set speed, and keep it when the robot meets a slope."""

import numpy as np

import dust_ros as dust

rng = np.random.default_rng(0)


def base(speed, command, slope=0.0):
    """The robot, one period on. A slope acts like a constant command. The design never sees this formula."""
    return speed + 0.25 * (command + slope - speed) + rng.normal(0, 0.003)


# The experiment goes beyond the range of the set points. What is left over is the room for a load.
commands = np.repeat(rng.uniform(-0.6, 0.6, 100), 10)
speeds = [0.0]
for command in commands:
    speeds.append(base(speeds[-1], command))
episode = dust.Episode(speeds, commands)

project = dust.Project.from_dict(
    {
        "period": 0.1,
        "states": [{"name": "speed", "unit": "m/s"}],
        "inputs": [{"name": "command", "unit": "m/s", "limits": [-0.6, 0.6]}],
        "task": {
            "horizon": 5,
            "initial": {"mean": 0, "std": 0.01},
            "target": {"mean": 0, "std": 0.02},
        },
        "tracking": {"set_points": [{"state": "speed", "range": [-0.3, 0.3], "max_rate": 0.5}]},
    }
)
policy = dust.design(project, episode)
print(policy.summary())

law = dust.Law(policy, project)
speed = 0.0
errors = []
for set_point, slope in [(0.25, 0.0), (0.25, -0.1), (-0.1, -0.1)]:
    speeds = []
    for _ in range(100):
        (command,) = law.step([speed], set_point=[set_point])
        speed = base(speed, command, slope)
        speeds.append(speed)
    settled = np.mean(speeds[50:])
    errors.append(settled - set_point)
    print(f"Set point {set_point:5.2f} m/s, load {slope:4.1f}: settled at {settled:6.3f} m/s.")
