"""The law of a sum, by a tilted transform or by direct convolution: see docs/numerics.md."""
