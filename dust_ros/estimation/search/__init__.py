"""Chooses the lags and the nonlinear terms of a model from the data: structure selection for a NARX model.

``structure`` runs the search. ``criterion`` chooses lags, ``candidates`` lists the terms worth trying, ``greedy`` adds
them one at a time, and ``pruning`` takes needless ones out again.
"""

from dust_ros.estimation.search.structure import choose_design_model, choose_full_model

__all__ = ["choose_design_model", "choose_full_model"]
