"""System identification: from episodes to a model, its uncertainty, and the checks of its assumptions.

``estimate.py`` runs the steps in this order.

1. ``duplicates``, ``identifiability`` and ``outliers`` clean the data, and refuse data that fix no model.
2. ``regression`` turns episodes into rows, and ``model`` fits them by least squares.
3. ``lags`` chooses the small linear model. ``uncertainty`` and ``quantiles`` give its confidence set.
4. ``search`` chooses the lags and the nonlinear terms of the full model.
5. ``noise_traits`` describes that model's residuals, and ``checks`` looks for what no model can stand for.

``linearise``, ``friction``, ``effects``, ``findings`` and ``finding_texts`` read a fitted model for the later stages.

In shapes, T counts the rows, n the states, m the inputs, S the stacked state's entries, and p the regressors.
"""
