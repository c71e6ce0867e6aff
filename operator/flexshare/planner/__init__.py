"""Sharing, sizing and priorities on plain values, with no I/O. `planning.plan` is the way in."""
