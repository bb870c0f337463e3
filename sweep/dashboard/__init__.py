"""The read-only pages under /sweeps, on the scheduler's own HTTP server."""
