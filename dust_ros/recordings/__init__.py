"""Reads bags and tables into episodes whose rows are one period apart, and writes bags.

Reading has three stages:

1. ``discovery`` finds the sources, and ``source_reading`` sends each to its reader.
2. ``topics`` reads a bag, and the package ``tables`` a table. Both give ``traces``: each signal's samples as recorded.
3. ``align`` resamples the traces at the period, and gives the episodes of ``episode``.

``read`` joins the stages. ``bag_survey`` and ``tables.table_survey`` list what a recording holds, to draft a project.

A *sequence number* counts a bag's messages, or a table's rows, in the order of recording. Unlike a time, it never goes
back. A *tick* is a time at which the states are sampled, and a *step* lasts from one tick to the next.
"""
