"""The controller's guards on a law at work. ``dust_ros/export/guards.c.in`` is the same in C, so change both together.

======================  ============================================================================================
``supervisor``          Runs the guards at each step
``yardsticks``          The sizes against which they judge each state
``tube``                The robot has left its plan, or swings about it
``response``            The robot stands still under a command that should move it
``buzz``                A command reverses at every step
======================  ============================================================================================
"""
