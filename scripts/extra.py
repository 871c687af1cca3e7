"""Install the requirements of one of sgmpi's extras, without building sgmpi or moving NumPy."""

import subprocess
import sys
from importlib.metadata import requires, version

marker = f'extra == "{sys.argv[1]}"'
wanted = [line.partition(";")[0] for line in requires("sgmpi") or () if marker in line]
pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
sys.exit(subprocess.call([*pip, f"numpy=={version('numpy')}", *wanted]))
