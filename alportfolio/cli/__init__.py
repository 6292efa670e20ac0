"""Flags in, text out. No mathematics."""
