"""The one table reader and writer. ``grid`` finds the cells for ``records`` and ``numbers``."""
