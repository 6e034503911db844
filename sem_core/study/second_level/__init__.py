"""From the first level's tables to the rows of the group tables."""
