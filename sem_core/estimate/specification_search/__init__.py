"""Specification search: which edges a model lacks, and a better model. It sees no group label."""
