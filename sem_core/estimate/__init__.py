"""From sample moments to a judged fit.

``engine`` tells the story: rescale (``problem``), draw ``starts``, minimise a ``discrepancy``
with the ``optimiser``, choose among the ``solutions``, add ``precision`` and fit ``indices``, and
pass the ``validity`` gates. Everything works on stacks of subjects and starts.

``api`` is the library's door: a ``request`` turns the user's ``frames`` into ``observations`` and
``samples``, and a ``result`` offers the ``effects``, ``modification`` indices, ``diagnostics`` and
``bootstrap`` of a fit. ``missing``, ``ordinal`` and ``two_stage`` hold what those methods add.
"""
