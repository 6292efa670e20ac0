"""From bytes to tables. It knows formats and vendors, and nothing else."""
