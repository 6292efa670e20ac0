"""One decision: what is known on its date, and how weights are chosen from that."""
