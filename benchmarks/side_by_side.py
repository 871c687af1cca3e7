"""Start many single processes side by side, as a sweep does, and count those that fail.

python benchmarks/side_by_side.py [--count 1000] [--at-once 6]
"""

import argparse
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor

# All that a run does with MPI on one process, without the imports that take most of its time.
START = "from sgmpi.parallel import startup; startup.prepare_process(); assert startup.world()"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=1000)
    parser.add_argument("--at-once", type=int, default=6)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:

        def start(_: int) -> subprocess.CompletedProcess:
            command, env = [sys.executable, "-c", START], os.environ | {"TMPDIR": folder}
            return subprocess.run(command, env=env, capture_output=True, text=True, timeout=120)

        with ThreadPoolExecutor(arguments.at_once) as pool:
            failed = [done for done in pool.map(start, range(arguments.count)) if done.returncode]
        left = os.listdir(folder)
    print(f"{len(failed)} of {arguments.count} failed; {len(left)} folders left behind")
    if failed:
        print(failed[0].stderr)
    return int(bool(failed or left))


if __name__ == "__main__":
    sys.exit(main())
