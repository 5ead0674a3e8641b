"""Run a page's blocks in order, as a reader would: `python run_blocks.py BLOCKS OUTPUTS`.

The Python blocks share one namespace, and each shell block gets a shell of its own. Both files are
JSON: a list of (language, code), and the list of what each printed.
"""

import io
import json
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path


def printed_by(language, code, namespace):
    if language == "sh":
        command = ["bash", "-euo", "pipefail", "-c", code]
        return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    with redirect_stdout(io.StringIO()) as printed:
        exec(code, namespace)
    return printed.getvalue()


if __name__ == "__main__":
    blocks, outputs = map(Path, sys.argv[1:])
    shared = {"__name__": "__main__"}
    found = [printed_by(*block, shared) for block in json.loads(blocks.read_text())]
    outputs.write_text(json.dumps(found))
