"""What is asked of a finished fit: residuals, robust errors and tests of nested models."""
