"""The report's figures. ``canvas`` holds what they share, and ``gallery`` says which are drawn."""
