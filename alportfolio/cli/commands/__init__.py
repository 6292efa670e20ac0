"""The commands, which register themselves when they are imported."""
