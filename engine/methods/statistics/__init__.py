"""Random draws, the sums that are kept of them, and intervals."""
