#!/usr/bin/env python3
"""check_reference.py SOURCE_DIR: checks the description of each public C function.

The function must have a comment of its own, which says what it returns and names its errors. docs/api.md must have a
row that links to its header and repeats the comment's first sentence. The test install_man_pages looks for its page.
"""
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

FUNCTION = re.compile(r"(?:/\*\*((?:(?!\*/).)*)\*/\n)?^SPACES_API (?!extern)([\w* ]+) (spaces_\w+)\(", re.M | re.S)


@dataclass
class Function:
    name: str
    result: str
    comment: str
    header: Path

    def row(self) -> str:
        summary = re.split(r"(?<=\.) ", self.comment)[0]
        return f"| [`{self.name}`](../{self.header}) | {summary} |"


def functions_of(root: Path, header: Path) -> list[Function]:
    return [
        Function(name, result, " ".join(re.sub(r"^ \*", "", comment, flags=re.M).split()), header.relative_to(root))
        for comment, result, name in FUNCTION.findall(header.read_text(encoding="utf-8"))
    ]


def faults_of(function: Function, codes: set[str], index: str) -> Iterator[str]:
    if not function.comment:
        yield "it has no /** comment */ of its own"
        return
    if function.result != "void" and "@return" not in function.comment:
        yield "its comment has no @return"
    if not re.search(r"@errors (None\.|- SPACES_ERR_)", function.comment):
        yield "its comment needs @errors, followed by a list of codes or by \"None.\""
    for code in set(re.findall(r"SPACES_ERR_\w+", function.comment)) - codes:
        yield f"its comment names {code}, which is not an error code"
    if function.row() not in index:
        yield f"docs/api.md lacks this row:\n{function.row()}"


def main(root: Path) -> int:
    include = root / "libspaces/include"
    functions = [function for header in sorted(include.rglob("*.h")) for function in functions_of(root, header)]
    codes = set(re.findall(r"(SPACES_ERR_\w+) = ", (include / "spaces/errors.h").read_text(encoding="utf-8")))
    index = (root / "docs/api.md").read_text(encoding="utf-8")
    faults = [f"{function.name}: {fault}" for function in functions for fault in faults_of(function, codes, index)]

    # The library's exports show a declaration that FUNCTION does not match.
    exported = set((root / "tests/install/exported_names.txt").read_text(encoding="utf-8").split())
    headers = "".join(header.read_text(encoding="utf-8") for header in include.rglob("*.h"))
    variables = set(re.findall(r"\*/\nSPACES_API extern [\w ]+ (spaces_\w+);", headers))
    for name in sorted(exported - variables - {function.name for function in functions}):
        faults.append(f"{name}: it is exported, but no header describes it")

    print(*faults, f"{len(functions)} functions, {len(faults)} faults", sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
