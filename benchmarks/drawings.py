"""Random drawings: each must get exact areas, conforming patches and no fold.

python benchmarks/drawings.py [--count 2000] [--first 0]
"""

import argparse
import logging
import runpy
import sys
import time
from pathlib import Path

import numpy as np

from sgmpi.base.errors import describe
from sgmpi.parallel import startup


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    startup.prepare_process()
    logging.disable(logging.WARNING)  # many random shapes have no effect
    # By its path, as this file has the same name.
    tests = runpy.run_path(str(Path(__file__).parents[1] / "tests" / "drawings.py"))
    patches, seconds, empty, failures = [], [], 0, 0
    for seed in range(arguments.first, arguments.first + arguments.count):
        shapes, start = tests["random_shapes"](seed), time.process_time()
        try:
            domain = tests["domain_of"](*shapes)
            seconds.append(time.process_time() - start)
            patches.append(len(domain.patches))
            tests["check_layout"](shapes, domain)
        except Exception as error:
            if (
                "nothing is left" in str(error)
                and sum(tests["areas_by_name"](shapes).values()) < 1e-5
            ):
                empty += 1
            else:
                failures += 1
                print(f"seed {seed}: {describe(error)}", flush=True)
    print(f"{arguments.count} drawings: {failures} failed, {empty} rightly refused as empty")
    print(f"patches: median {np.median(patches):.0f}, most {max(patches)}")
    print(f"CPU seconds for a layout: median {np.median(seconds):.2f}, most {max(seconds):.2f}")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
