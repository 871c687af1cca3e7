"""Tables as CSV text that is safe to open in a spreadsheet."""

import re
from collections.abc import Iterable, Mapping

# A spreadsheet that splits at semicolons or tabs sees our quotes in the middle of a cell, and
# ignores them. So a cell may begin after any of these, and quoting alone does not keep it text.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[-+=@])""")
_SPECIAL = re.compile(r'[,;"\t\r\n]')


def as_csv(columns: Mapping[str, Iterable[object]]) -> str:
    """A header and the rows. Numbers keep all their digits, and None is an empty cell."""
    rows = [columns.keys(), *zip(*columns.values(), strict=True)]
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows)


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    text = _FORMULA.sub(r"\1'", value)
    return '"{}"'.format(text.replace('"', '""')) if _SPECIAL.search(text) else text
