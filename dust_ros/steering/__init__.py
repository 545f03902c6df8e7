"""From a model and a task to a law: feedback gains, and a plan for them to follow.

Start at ``law_search``, which tries laws in order and has each one verified. They come from two families:

- Robust laws, proven for a set of plants: ``proof`` solves ``covariance`` for the gains and ``mean`` for the plan,
  alternates between them in ``split``, and adds the law of ``robust_holding``.
- LQR laws, for the model alone: ``iteration`` takes gains from ``feedback`` and a plan from ``planner``, both by the
  recursions of ``riccati`` and with the costs of ``objective``. The plan follows ``path``, and the gains get
  ``loop_margins`` and ``integral_action``. ``tuning_search`` looks for the tuning whose ``attempt`` is best.

``certified``, ``guarantees`` and ``coverage`` state what holds for a law that met its task. ``causes`` and ``advice``
explain one that did not.

All formulas here use the same letters, and a prime for the transpose::

    n, m, N      the numbers of states, of commands and of steps
    x, u         the states (n,) and the commands (m,)
    s            the stacked state (S,): x, and then the past states and commands that the model needs
    z = [u; s]   what the next stacked state depends on, (m + S,)
    F = [B A]    the dynamics s_(k+1) = F z_k + c + noise, (S, m + S)
    K            the feedback gain, (m, S)
    Sigma, G     the covariances of s and of z; a stack of G over the steps is called ``moments``
    E, W         the set of plants F + E^(1/2) D W, for all matrices D with ||D|| <= 1
"""
