"""Drafts a project file from recordings alone, for ``dust-ros init``.

``draft`` takes these steps in turn:

1. Survey the first recording, and describe each signal by its behaviour (``signal_traits``) and name (``name_hints``).
2. Choose the commands and the states, by Granger causality (``roles``).
3. With a quick linear model (``rough_fit``), choose the ``period``, the ``positions`` and the ``command_limits``.
4. Try small tasks (``modest_moves``) with the real design until one is certified (``trial``). On the way,
   ``reading_keys`` guesses how the recording must be read.
5. Add the ``command_constants``, and write the file (``yaml_text``).

All of this is heuristic, and none of it decides a certificate: only the real design does.
"""

from dust_ros.drafting.draft import draft_project

__all__ = ["draft_project"]
