"""`sgmpi doctor`. It imports no numerical library itself, as any of them may be the broken one."""

from argparse import Namespace

from sgmpi.cli.cluster.checks import examine


def doctor(_: Namespace) -> int:
    findings = examine()
    for finding in findings:
        print(f"{finding.topic:<8} {'PROBLEM: ' * finding.broken}{finding.text}")
        if finding.remedy:
            print(f"{'':<8} -> {finding.remedy}")
    broken = sum(finding.broken for finding in findings)
    print(f"\n{broken} problem(s) will stop a run." if broken else "\nNothing will stop a run.")
    return int(broken > 0)
