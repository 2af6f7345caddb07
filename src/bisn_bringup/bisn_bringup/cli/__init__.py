"""Verbs of the `bisn` command, one file each."""
