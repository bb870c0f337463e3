"""Totals by direct convolution of untilted terms: one table serves every threshold."""
