"""Ask each named benchmark for its help, in one process, as they load the same slow libraries."""

import runpy
import sys

from evenhand.core.startup import lasting_imports

if __name__ == "__main__":
    for name in sys.argv[1:]:
        sys.argv[1:] = ["--help"]
        try:
            with lasting_imports():
                runpy.run_module(f"benchmarks.{name}", run_name="__main__")
        except SystemExit as ended:
            if ended.code:
                raise
