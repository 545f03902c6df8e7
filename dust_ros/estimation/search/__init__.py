"""Chooses the lags and the nonlinear terms of a model from the data."""

from dust_ros.estimation.search.structure import choose_design_model, choose_full_model

__all__ = ["choose_design_model", "choose_full_model"]
