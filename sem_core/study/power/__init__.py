"""Planning a study: simulate subjects, fit and gate them as a study would, and test groups."""
