"""The public functions and their results, above both engines: ``api`` is the way in."""
