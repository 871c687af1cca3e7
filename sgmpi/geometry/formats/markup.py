"""XML, read as leniently as G+Smo reads it.

Its files have a declaration after a comment, `--` in comments, a bare `&` in formulas, or an end
tag of another name, all of which a conforming parser refuses. No entity is ever expanded.
"""

import html
import re
from xml.etree.ElementTree import Element, SubElement

from sgmpi.base.errors import InputError

_TOKEN = re.compile(
    r"""<!--.*?(?:-->|\Z) | <!\[CDATA\[(?P<data>.*?)(?:\]\]>|\Z) | <[?!][^<>]*+>?
    | <(?P<end>/?)(?P<tag>[A-Za-z_][\w:.-]*+)(?P<rest>(?:[^<>"']++|"[^"]*+"|'[^']*+')*+)(?P<shut>>?)
    | (?P<text>[^<]++|<)""",
    re.VERBOSE | re.DOTALL,
)
_ATTRIBUTE = re.compile(r"""(?<![\w:.-])([\w:.-]++)\s*+=\s*+(["'])(.*?)\2""", re.DOTALL)
_DEPTH = 50


def parse(text: str) -> Element:
    """An element that holds the document's roots. Each `text` is all the element's own text."""
    stack: list[tuple[Element, list[str]]] = [(Element("document"), [])]

    def refuse(token: re.Match, reason: str) -> InputError:
        line = text.count("\n", 0, token.start()) + 1
        return InputError(f"is not valid XML, or is cut short: line {line}: {reason}")

    for token in _TOKEN.finditer(text):
        element, pieces = stack[-1]
        if not token["tag"]:
            pieces.append(token["text"] or token["data"] or " ")
        elif not token["shut"]:
            raise refuse(token, f"the tag <{token['tag'][:40]} has no end")
        elif token["end"]:
            if len(stack) == 1:
                raise refuse(token, f"</{token['tag'][:40]}> closes nothing")
            element.text = "".join(pieces)
            stack.pop()
        else:
            found = _ATTRIBUTE.findall(token["rest"])
            child = SubElement(element, token["tag"], {k: html.unescape(v) for k, _, v in found})
            pieces.append(" ")
            if not token["rest"].endswith("/"):
                stack.append((child, []))
            if len(stack) > _DEPTH:
                raise refuse(token, "the elements are nested too deeply")
    if len(stack) > 1:
        raise InputError(f"is not valid XML, or is cut short: <{stack[-1][0].tag}> is not closed")
    return stack[0][0]
