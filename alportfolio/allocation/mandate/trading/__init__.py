"""What a real market charges for a trade, and how much of one it takes."""
