"""`sgmpi init`: the example configs and job templates."""

from argparse import Namespace

from sgmpi.cli.cluster import templates


def init(arguments: Namespace) -> None:
    written = templates.copy_to(arguments.folder)
    print("\n".join(map(str, written)) or "every example and template is there already")
