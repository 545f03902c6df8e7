"""The DUST paper's three designs beside the certified one, on the paper's plant, and what each truly achieves."""

import numpy as np

import dust_ros as dust
from dust_ros.paper import excitation, methods

TARGET_STD = 0.16
rng = np.random.default_rng(0)

plant = dust.LinearSystem(
    A=np.array([[0.5, -0.5], [1.0, 0.5]]),
    B=np.eye(2),
    offset=np.zeros(2),
    noise=0.1**2 * np.eye(2),
)
episode = dust.simulate(plant, rng.normal(size=(100, 2)), rng)
project = dust.Project.from_dict(
    {
        "period": 1,
        "states": ["x1", "x2"],
        "inputs": ["u1", "u2"],
        "task": {
            "horizon": 10,
            "initial": {"mean": [1, -1], "std": 0.3},
            "target": {"mean": 0, "std": TARGET_STD},
            "input_cost": 100,  # dear commands, so that the target binds
            "state_cost": 1,
        },
    }
)

# A method is a setting. The plant is known here, so the outcome of each policy on it is exact.
true_stds = {}
for method in ("nominal", "robust", "parametric", "certified"):
    policy = dust.design(project.updated({"design.method": method}), episode)
    means, covariances = dust.propagate(policy, plant)
    true_stds[method] = np.sqrt(np.linalg.eigvalsh(covariances[-1]).max())
    print(f"{method:>10}: widest true std {true_stds[method]:.3f}, target {TARGET_STD}")

# The paper's parts are functions too. Its data matrices have a column per step.
print("Persistently exciting:", excitation.is_persistently_exciting(episode.inputs.T, 3))
problem = dust.make_problem(project, episode)
solution = methods.robust(problem)
print("First gain of R-DD-CS:", solution.gains[0].round(2).tolist())
