"""One measurement: `python -m benchmarks.worker MODULE:FUNCTION ARGUMENTS OUTPUT`."""

import json
import os
import sys
from importlib import import_module
from pathlib import Path

if __name__ == "__main__":
    name, arguments, output = sys.argv[1:]
    module, function = name.split(":")
    figures = getattr(import_module(f"benchmarks.{module}"), function)(**json.loads(arguments))
    # Every rank has the same figures, so any of them may be the last to write.
    draft = Path(f"{output}.{os.getpid()}")
    draft.write_text(json.dumps(figures))
    draft.replace(output)
