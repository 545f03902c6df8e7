"""The methods of the DUST paper, as functions.

The paper is Pilipovsky and Tsiotras, "DUST: A Framework for Data-Driven Density Steering", arXiv:2408.02777.
:func:`dust_ros.make_problem` makes the ``Problem`` that the designs take.

The plant is ``x_(k+1) = A x_k + B u_k + xi_k``, with n states, m inputs and noise ``xi_k ~ N(0, Sigma_xi)``. The law
is ``u_k = v_k + K_k (x_k - mu_k)`` for N steps, where ``mu_k`` is the state's mean and ``Sigma_k`` its covariance.

As in the paper, and unlike elsewhere in this package, a data matrix has a column per step. For T recorded steps:

- ``S = [U; X0]``, ``(p, T)``, holds the regressors: each step's input and state. So ``p = m + n``.
- ``X1``, ``(n, T)``, holds their successors.
- ``Xi``, ``(n, T)``, is the noise realisation: the noise that really occurred, so that ``X1 = [B A] S + Xi``.
- ``Xi^`` is its estimate, and the radius ``rho`` bounds the spectral norm of ``Xi - Xi^``.

Beyond the paper, a model may have lags and an offset. The state is then the stacked one of :class:`dust_ros.Lags`,
whose length the shapes here call ``size``, and an offset adds a row of ones to ``S``.

The paper's abbreviations are:

- DD-MS and DD-CS: data-driven mean steering and covariance steering, which trust the estimate.
- R-DD-MS and R-DD-CS: their robust forms, which hold for every error up to a bound.
- PU-DD-DS: data-driven density steering under parametric uncertainty, which treats the error as random.
"""
