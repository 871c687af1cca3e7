import sys

from sgmpi.cli.main import main

sys.exit(main())
