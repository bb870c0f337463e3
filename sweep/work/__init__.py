"""From a specification to a cube: the cells still to do, their tasks, and the coordinator."""
