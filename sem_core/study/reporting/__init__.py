"""What the report is told about a study: its published tables, and its methods in words."""
