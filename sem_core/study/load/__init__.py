"""Loading a study: its settings, participants, models and files, all checked before any job."""
