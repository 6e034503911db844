"""From sample moments to a judged fit.

``engine`` tells the story: rescale (``problem``), draw ``starts``, minimise a ``discrepancy``
with the ``optimiser``, choose among the ``solutions``, add ``precision`` and fit ``indices``, and
pass the ``validity`` gates. Everything works on stacks of subjects and starts.
"""
