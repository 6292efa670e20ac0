"""From weights to orders in shares."""
