"""Second-level tests: each subject gives one value a path, and subjects are a random effect."""
