"""From paths and bytes to grids of text, and the words and numbers in their cells."""
