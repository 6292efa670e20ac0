"""Whether a fitted model is right, and how sure its parameters are."""
