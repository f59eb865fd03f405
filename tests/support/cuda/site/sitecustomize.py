"""With this folder on ``PYTHONPATH``, a process and its children get the stand-in driver."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[4]))
from tests.support.cuda import stand_in

del sys.path[0]
stand_in.install()
