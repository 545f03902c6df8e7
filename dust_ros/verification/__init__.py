"""Monte Carlo verification of a law on the robots that the data leave plausible.

This package alone decides whether a law meets its task, and it imports no solver. Read it in this order:

1. :mod:`.plausible` draws the robots, and :mod:`.disturbances` the noise that they meet.
2. :mod:`.propagation` (exactly) or :mod:`.rollout` (by simulation) gives each robot's :mod:`.moments` under the law.
   Every simulation, here and for tracking, steps its robots by :mod:`.robot_runs`.
3. :mod:`.requirements` turns the moments into each robot's *usage* of each requirement: what the robot needs over what
   the task allows. A usage of at most 1 meets the requirement.
4. :mod:`.order_statistic` says how many robots may fail, and :mod:`.verify` gives the verdict.
5. :mod:`.envelope` and :mod:`.robustness` give the figures that the certificate states.

:mod:`.tracking` does the same for a law that follows set points.

The shapes of arrays use these letters::

    n   states                                     N   steps of the plan, the horizon
    m   inputs                                     T   steps that are run, holding included
    S   entries of the stacked state s             R   robots, of which the first is always the fitted model
    L   constraints                                M   runs of each robot

The stacked state ``s`` is the state with its recent past; see :class:`dust_ros.Lags`.
"""
