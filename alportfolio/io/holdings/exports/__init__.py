"""The second stage: the exports that are known by their headings."""
