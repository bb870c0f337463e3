import sys

from tcellsweep.cli import main

sys.exit(main())
