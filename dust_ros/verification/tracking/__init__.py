"""Monte Carlo verification of a tracking law on the plausible robots.

:mod:`.tracking_rollout` simulates the law, and :mod:`.tracking_requirements` says what counts as settled. :mod:`.moves`
judges it through moves of its set points, which gives the verdict. :mod:`.loads` then finds the loads that it rejects,
and :mod:`.stated_bounds` gives the figures for the certificate and the guard.

Shapes use the letters of :mod:`dust_ros.verification`, and p for the number of set points.
"""
