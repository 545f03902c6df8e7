"""A policy as C99, for microcontrollers and real-time loops.

The C is written by hand in the ``.in`` files, which are Jinja templates. It mirrors :class:`dust_ros.Law` and the
controller's guards, so a change to those needs the same change here. The tests run both side by side.

``eligibility`` decides whether a policy may be exported, and ``sources`` fills the templates. They are:

- ``policy.h.in``: the header, with the verdict and the structure of a run.
- ``policy.c.in``: the public functions, the plan and the holding law. It includes the others.
- ``tables.c.in``: all the numbers of one project and policy.
- ``vectors.c.in``: small helpers.
- ``commands.c.in``: limits and rates, and the safe command of ``live/safe.py``.
- ``tracker.c.in``: the tracking law of ``policy/tracker.py``.
- ``guards.c.in``: the checks on each reading, of ``live/guards.py``.
"""
