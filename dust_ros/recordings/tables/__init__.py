"""Reads tables as people and tools save them: CSV, serial logs, workbooks, arrays and so on.

A file becomes a recording in four steps:

1. ``formats`` recognises the file, and one of the ``loaders`` reads it as a list of ``table.Table``. Then
   ``named_entries`` names the entries of arrays, and ``long_format`` separates signals whose rows take turns.
2. ``locate`` finds each signal's column, by the rules of ``column_names`` and ``units``.
3. ``join`` finds the files that make one log, by what ``folder`` and ``file_names`` can tell of them.
4. ``log_sampling`` times the rows (``time_column``), splits them (``episodes``) and aligns the signals.

``dust-ros init`` has no project to say what is wanted. For it, ``table_survey`` lists the signals of the ``first_log``,
and ``clock_detection`` tells the clocks from the signals.

A *log* is what one run of a logger wrote: one file, or a file for each topic. A *clock* is a column of times.
"""
