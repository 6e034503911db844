"""The study file, one module a group of keys. ``load`` reads and checks it."""
