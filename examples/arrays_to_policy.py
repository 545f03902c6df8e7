"""From two arrays to a certified policy: bring a motor from rest to 1 m/s."""

import numpy as np

import dust_ros as dust

rng = np.random.default_rng(0)


def motor(speed, voltage):
    """The robot, one period on. The design never sees this formula."""
    return 0.9 * speed + 0.05 * voltage + rng.normal(0, 0.01)


# 1. Record. Row k holds the speed that was measured, and then the voltage that was sent.
voltages = np.repeat(rng.uniform(-5, 5, 100), 10)
speeds = [0.0]
for voltage in voltages:
    speeds.append(motor(speeds[-1], voltage))
episode = dust.Episode(states=speeds, inputs=voltages)

# 2. State the task, with the keys of the project file.
project = dust.Project.from_dict(
    {
        "period": 0.1,
        "states": [{"name": "speed", "unit": "m/s"}],
        "inputs": [{"name": "voltage", "unit": "V", "limits": [-6, 6]}],
        "task": {
            "horizon": 20,
            "initial": {"mean": 0, "std": 0.05},
            "target": {"mean": 1, "std": 0.02},
        },
    }
)

# 3. Design.
policy = dust.design(project, episode)
print(policy.summary())
dust.save_policy(policy, "policy.json")

# 4. Run. A Law is one run of the policy.
law = dust.Law(policy, project)
speed = 0.0
for _ in range(policy.horizon):
    (voltage,) = law.step([speed])
    speed = motor(speed, voltage)
print(f"This run ended at {speed:.3f} m/s.")
