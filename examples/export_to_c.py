"""Design a policy, export it as C, and compare the compiled law's command with Python's. Needs a C compiler."""

import subprocess
import sys
from pathlib import Path

import numpy as np

import dust_ros as dust

PROJECT = """
period: 0.02
states: [{name: speed, unit: m/s, limits: [-2, 2]}]
inputs: [{name: duty, limits: [-1, 1]}]
task:
  horizon: 20
  initial: {mean: 0, std: 0.02}
  target: {mean: 0.4, std: 0.02}
"""
FIRST_STEP = """
#include <stdio.h>
#include "dust_policy.h"

int main(void)
{
    dust_policy_run run;
    const dust_real speed = 0.01;
    dust_real duty;

    dust_policy_start(&run);
    const int status = dust_policy_step(&run, &speed, NULL, &duty);
    printf("%.17g", duty);
    return status;
}
"""

rng = np.random.default_rng(0)
motor = dust.LinearSystem(A=np.array([[0.8]]), B=np.array([[0.2]]), offset=np.zeros(1), noise=np.array([[1e-5]]))
episode = dust.simulate(motor, np.repeat(rng.uniform(-1, 1, (100, 1)), 10, axis=0), rng)

Path("motor.yaml").write_text(PROJECT)
project = dust.load_project("motor.yaml")
policy = dust.design(project, episode)
dust.save_policy(policy, "motor.json")

export = ["export", "motor.yaml", "--policy", "motor.json", "--out", "firmware"]
subprocess.run([sys.executable, "-m", "dust_ros", *export], check=True)
Path("firmware/main.c").write_text(FIRST_STEP)
subprocess.run(["cc", "-std=c99", "main.c", "dust_policy.c", "-lm", "-o", "first_step"], cwd="firmware", check=True)

from_c = float(subprocess.check_output(["firmware/first_step"]))
(from_python,) = dust.Law(policy, project).step([0.01])
print(f"The first duty is {from_c:.9f} in C, and {from_python:.9f} in Python.")
