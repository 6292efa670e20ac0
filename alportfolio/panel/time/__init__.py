"""Which labels are dates, and what calendar they make."""
