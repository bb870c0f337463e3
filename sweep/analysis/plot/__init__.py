"""The plots that `tcellsweep.plot` offers."""
