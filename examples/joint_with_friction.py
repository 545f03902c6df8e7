"""Lift a joint that has gravity and dry friction, and only a noisy encoder. The design is told of none of them."""

import numpy as np

import dust_ros as dust

PERIOD = 0.04
SUBSTEPS = 8
rng = np.random.default_rng(0)


class Joint:
    """The robot. The design never sees these formulas."""

    def __init__(self):
        self.angle = 0.0
        self.speed = 0.0

    def measure(self):
        """The encoder's reading, in rad."""
        return self.angle + rng.normal(0, 0.001)

    def advance(self, torque):
        """Hold a torque for one period."""
        for _ in range(SUBSTEPS):
            gravity = 1.2 * np.sin(self.angle)
            friction = 0.2 * np.tanh(self.speed / 0.05) + 0.4 * self.speed
            self.speed += PERIOD / SUBSTEPS * 4 * (torque - gravity - friction)
            self.angle += PERIOD / SUBSTEPS * self.speed


# A weak feedback leads the joint over its whole range, while random torques shake it.
joint = Joint()
set_points = np.repeat(rng.uniform(-1.6, 1.6, 50), 60)
dither = np.repeat(rng.uniform(-0.6, 0.6, 750), 4)
angles = []
torques = []
for set_point, shake in zip(set_points, dither, strict=True):
    angles.append(joint.measure())
    torques.append(1.5 * (set_point - angles[-1]) + shake)
    joint.advance(torques[-1])
episode = dust.Episode(angles, torques)

project = dust.Project.from_dict(
    {
        "period": PERIOD,
        "states": [{"name": "angle", "unit": "rad"}],
        "inputs": [{"name": "torque", "unit": "Nm", "limits": [-3, 3]}],
        "task": {
            "horizon": 60,
            "initial": {"mean": 0, "std": 0.01},
            "target": {"mean": 0.7, "std": 0.03},
        },
    }
)
policy = dust.design(project, episode)
print(policy.summary())
print(f"The model looks {policy.lags.states} readings back, and has {len(policy.terms.terms)} nonlinear terms.")

# Check the certificate on the robot itself.
final_angles = []
for _ in range(50):
    joint = Joint()
    joint.angle = rng.normal(0, 0.01)
    law = dust.Law(policy, project)
    for _ in range(policy.horizon):
        (torque,) = law.step([joint.measure()])
        joint.advance(torque)
    final_angles.append(joint.measure())
print(f"50 runs ended at {np.mean(final_angles):.3f} rad, with a standard deviation of {np.std(final_angles):.3f}.")
