"""Tables as people and tools save them.

``formats`` loads a file as tables, ``locate`` finds each signal's column, ``join`` finds the files that make one log,
and ``sampling`` turns the columns into a recording.
"""
