"""The ``fmri-sem`` command, one module a subcommand. Each imports its work only when it runs."""
