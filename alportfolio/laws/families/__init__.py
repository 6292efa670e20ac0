"""One family of laws to a file."""
