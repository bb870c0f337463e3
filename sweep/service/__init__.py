"""The service: a scheduler that keeps sweeps going after their submitters have left."""
