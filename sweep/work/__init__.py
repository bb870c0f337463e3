"""From a specification to a cube: the cells still to do, their tasks, and the coordinator."""

WARM_UP = "tcellsweep.work.tasks:warm_up"
