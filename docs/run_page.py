"""Run the Python blocks of a page as one program, in the current folder: `python run_page.py tutorial.md`.

A comment on a `print` says what it prints, and is checked. Its words must be the same, apart from spacing.

    print(nash.converged, nash.mean_cost)  # True 0.41
    print(trained.relative_regret)  # about 0.01

A number must be right to the digits shown. After "about" it must be right within a factor of two, which suits trained
and sampled figures, since those vary between machines. A `text` block right after the code says what all of it prints.

A value that could not be checked is an error: one in any other comment, or in a `py` block, which is not run here.
"""

import ast
import io
import re
import sys
import tokenize
from collections import defaultdict
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

ABOUT = 2
"""The factor by which a number may be off, if "about" stands before it."""

_BLOCK = re.compile(r"```(?P<language>python|py)\n(?P<code>.*?)```(\s*```text\n(?P<output>.*?)```)?", re.DOTALL)
_NUMBER = re.compile(r"((?:about )?-?\d+\.?\d*(?:e[-+]?\d+)?)")
_LIKE_A_VALUE = re.compile(r"^(about |almost )?[-\d\[{('\"]|^(True|False|None|nan)\b|\d\.\d|\d ?%")


class Claim(NamedTuple):
    """What some lines of a page are said to print."""

    lines: range
    text: str


def blocks(page: Path, language: str) -> list[str]:
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def run_page(page: Path) -> dict[str, Any]:
    """Returns the names that the page defines. Raises a `ValueError` that lists each wrong or unchecked value."""
    printed: dict[int, str] = defaultdict(str)

    def recording_print(*values: object, **options: Any) -> None:
        output = io.StringIO()
        print(*values, **options, file=output)
        printed[sys._getframe(1).f_lineno] += output.getvalue()
        print(*values, **options)

    names: dict[str, Any] = {"print": recording_print}
    claims = []
    text = page.read_text(encoding="utf-8")
    for block in _BLOCK.finditer(text):
        # Blank lines in front give the code the line numbers that it has in the page.
        lines_before = text.count("\n", 0, block.start("code"))
        code = "\n" * lines_before + block["code"]
        claims += _claims_in_comments(code)
        if block["output"] is not None:
            claims.append(Claim(range(lines_before + 1, code.count("\n") + 1), block["output"]))
        if block["language"] == "python":
            exec(compile(code, str(page), "exec"), names)

    faults = []
    for claim in claims:
        output = "".join(each for line, each in printed.items() if line in claim.lines)
        if not agrees(claim.text, output):
            found = repr(output.strip()) if output else "nothing"
            faults.append(f"{page.name}, line {claim.lines.start}: says {claim.text!r}, but printed {found}")
    if faults:
        raise ValueError("\n".join(faults))
    return names


def agrees(stated: str, printed: str) -> bool:
    # Splitting at the numbers leaves the words at even places, and the numbers at odd ones.
    stated_parts = _NUMBER.split(stated)
    printed_parts = _NUMBER.split(printed)
    stated_words = ["".join(part.split()) for part in stated_parts[::2]]
    printed_words = ["".join(part.split()) for part in printed_parts[::2]]
    return stated_words == printed_words and all(map(_number_agrees, stated_parts[1::2], printed_parts[1::2]))


def _number_agrees(stated: str, printed: str) -> bool:
    shown = Decimal(stated.removeprefix("about "))
    actual = Decimal(printed.removeprefix("about "))
    if stated.startswith("about "):
        low, high = sorted([shown / ABOUT, shown * ABOUT])
        return low <= actual <= high
    last_digit = Decimal(10) ** int(shown.as_tuple().exponent)
    return abs(actual - shown) <= last_digit / 2


def _claims_in_comments(code: str) -> list[Claim]:
    """Every comment on a `print`, and any other that looks like a value. That one fails, as it prints nothing."""
    calls = [node for node in ast.walk(ast.parse(code)) if isinstance(node, ast.Call)]
    prints = [call for call in calls if ast.unparse(call.func) == "print"]
    spans = [range(call.lineno, (call.end_lineno or call.lineno) + 1) for call in prints]
    claims = []
    for token in tokenize.generate_tokens(io.StringIO(code).readline):
        if token.type == tokenize.COMMENT:
            line = token.start[0]
            comment = token.string.lstrip("# ")
            around = [span for span in spans if line in span]
            if around:
                claims.append(Claim(around[0], comment))
            elif _LIKE_A_VALUE.search(comment):
                claims.append(Claim(range(line, line + 1), comment))
    return claims


if __name__ == "__main__":
    run_page(Path(sys.argv[1]))
