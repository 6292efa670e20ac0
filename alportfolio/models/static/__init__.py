"""Models whose law is the same in every period."""
