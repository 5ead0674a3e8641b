"""Measure large requests, and try each limit from both sides, under a cap on memory. Linux only."""

import argparse

from benchmarks.large import fits, limits, maps, requests

PARTS = {
    "bodies": requests.bodies,
    "files": requests.files,
    "maps": maps.run,
    "fits": fits.run,
    "estimates": fits.estimates,
    "limits": limits.run,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    for name in parser.parse_args().only:
        PARTS[name]()
