"""`models=`: whole sets of parameters, each under a label."""
