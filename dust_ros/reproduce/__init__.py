"""The paper's numerical study, run again: ``study`` runs the ``trials``, and ``results`` presents them."""
