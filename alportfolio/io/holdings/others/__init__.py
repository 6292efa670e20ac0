"""The third stage: any other table, which is read in the way that reconciles."""
