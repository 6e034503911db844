"""Two-stage least squares: read the ``formulas``, fit each ``equation``, report the ``system``."""
