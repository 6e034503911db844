"""Help for a model that does not fit: what is missing, and a better one. Sees no group label."""
