"""Path diagrams, with no system library.

``layers`` decides where things stand and ``geometry`` turns that into plain shapes, which
``markup`` writes as SVG or DOT, and ``plot`` draws with matplotlib.
"""
