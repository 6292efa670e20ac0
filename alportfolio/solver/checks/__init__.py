"""What is done with an answer before it is believed, and with a mandate that has none."""
