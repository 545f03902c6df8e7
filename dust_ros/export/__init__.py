"""A policy as C99, for microcontrollers and real-time loops.

The C is written by hand in the ``.in`` files, which are Jinja templates. It mirrors :class:`dust_ros.Law` and the
controller's guards, so a change to those needs the same change here. The tests run both side by side.
"""
