"""Python imports this in each process that a test starts, and so starts and ends sooner."""

import atexit
import gc

gc.set_threshold(50_000)
atexit.register(gc.freeze)
