"""The law of one term under a tilt, by quadrature, and the tilt that suits a threshold."""
