"""A study's side of diagnosing, comparing and searching models: rules, rows and words."""
