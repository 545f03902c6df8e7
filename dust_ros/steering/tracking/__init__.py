"""Finds the law that follows set points with integral action, and has it verified.

The law has two degrees of freedom: a reference model shapes the response to the set points (:mod:`.reference`), and
feedback about that reference rejects loads (:mod:`.integral_regulator`, :mod:`.dead_zones`). Both are designed about
the model's resting points (:mod:`.equilibria`). :mod:`.search` tries such laws on the plausible robots, and
:mod:`.certification` is the entry point.

Shapes are for n states, m inputs, S stacked states, p set points and q states with integral action. The *recorded
spread* of a signal is its standard deviation in the data.
"""
