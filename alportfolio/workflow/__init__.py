"""What the commands and the report do, apart from reading flags and laying out results."""
