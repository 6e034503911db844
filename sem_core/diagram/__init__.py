"""Path diagrams, with no system library.

``layers`` decides where things stand and ``layout`` turns that into plain shapes, which ``markup``
writes as SVG and ``plot`` draws with matplotlib. ``markup`` also writes DOT, for Graphviz.
"""
