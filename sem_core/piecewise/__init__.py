"""Piecewise path models with dependent errors (Douma and Shipley 2023).

Read in this order: ``specification`` (what the model says), ``margin`` and
``joint`` (the likelihood), ``district`` (its maximum), ``saturated`` and ``m_separation``
(the two tests of fit), and ``engine``, which calls them all.
"""
