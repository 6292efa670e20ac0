"""Files and samples, to prices, to checked returns."""
