"""On the path of the processes that a test with the `slow_workers` fixture starts."""

import sys
import time

if "tcellsweep.cluster.worker" in sys.orig_argv:
    from tcellsweep.engine.cells.source import Source

    def draw_and_rest(*arguments, draw=Source.draw):
        batches = draw(*arguments)
        time.sleep(batches[0].tally.samples / 1e7)
        return batches

    Source.draw = draw_and_rest
