"""A study: its settings, its files, and the stages that the workflow's rules call."""
