"""What a model says: syntax, parameter table, RAM matrices, graph facts. Sees no data."""
