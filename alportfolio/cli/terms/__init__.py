"""The groups of a mandate's flags, and the files by date that they may name."""
