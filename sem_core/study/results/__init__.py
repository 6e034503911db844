"""The results folder: where each file goes, its columns, and reading and writing its tables."""
