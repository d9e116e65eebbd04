#!/usr/bin/env python3
"""compile_code.py SOURCE_DIR LIBRARY: compiles every ```c and ```cpp block of README.md and docs/.

A block with a main function is built as it stands. Any other is a fragment, of a file or of a function, for which the
usual headers are included. A comment on the line above a block, which readers do not see, can add to it:

    <!-- given: SpacesChunk chunk; -->    declares what a fragment takes from its surroundings
    <!-- prints: hello -->                runs the program, whose output must hold that text

A page's programs run in order, so that one can use the chunk that an earlier one left.
"""
import os
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

BLOCK = re.compile(r"^(?: *<!-- (given|prints): ([^\n]*) -->\n+)? *```(c|cpp|c\+\+)\n(.*?)^ *```", re.M | re.S)
C_HEADERS = ["stdint.h", "stdio.h", "stdlib.h", "string.h", "sys/ipc.h", "unistd.h", "spaces.h"]
WARNINGS = ["-Wall", "-Werror", "-Wno-unused", "-Wno-uninitialized"]


@dataclass
class Block:
    page: Path
    line: int
    is_c: bool
    code: str
    given: str
    prints: str | None


def blocks_of(page: Path) -> list[Block]:
    text = page.read_text(encoding="utf-8")
    return [
        Block(page, text.count("\n", 0, found.start(4)) + 1, found[3] == "c", found[4],
              given=found[2] if found[1] == "given" else "", prints=found[2] if found[1] == "prints" else None)
        for found in BLOCK.finditer(text)
    ]


def run(command: list[str], source: str = "") -> subprocess.CompletedProcess:
    return subprocess.run(command, input=source, capture_output=True, encoding="utf-8", timeout=300, check=False)


def isolate() -> None:
    """Restarts this script in a new IPC namespace if it can, so that the programs touch no other chunks."""
    if "DOCS_ISOLATED" in os.environ:
        return
    for way in (["unshare", "--ipc"], ["unshare", "--map-root-user", "--ipc"]):
        if run([*way, "true"]).returncode == 0:
            os.execvpe(way[0], [*way, sys.executable, *sys.argv], {**os.environ, "DOCS_ISOLATED": "1"})


def fault_of(block: Block, include: Path, library: Path) -> str:
    """What is wrong with the block, or nothing."""
    compiler = ["gcc", "-std=gnu11", "-xc"] if block.is_c else ["g++", "-std=c++17", "-xc++"]
    compiler += [*WARNINGS, f"-I{include}", "-"]
    code = f'#line {block.line} "{block.page}"\n{block.code}'
    if re.search(r"\bint main\(", block.code):
        with tempfile.TemporaryDirectory() as folder:
            built = run([*compiler, "-xnone", str(library), "-lpthread", "-o", f"{folder}/app"], code)
            if built.returncode != 0 or block.prints is None:
                return built.stderr
            ran = run([f"{folder}/app"])
            is_right = ran.returncode == 0 and block.prints in ran.stdout
            return "" if is_right else f"it exited with {ran.returncode} and printed:\n{ran.stdout}{ran.stderr}"

    headers = C_HEADERS + ([] if block.is_c else ["iostream", "spaces.hpp"])
    prelude = "".join(f"#include <{header}>\n" for header in headers)
    prelude += "".join(re.findall(r"^#include .*\n", block.code, re.M)) + block.given + "\n"
    faults = ""
    for source in (f"{prelude}int fragment(void) {{\n{code}\nreturn 0;\n}}", prelude + code):
        checked = run([*compiler, "-fsyntax-only"], source)
        if checked.returncode == 0:
            return ""
        faults += checked.stderr
    return faults


def main(root: Path, library: Path) -> int:
    blocks = [block for page in [*root.glob("README.md"), *sorted(root.glob("docs/*.md"))] for block in blocks_of(page)]
    failures = 0
    for block in blocks:
        if fault := fault_of(block, root / "libspaces/include", library):
            print(f"{block.page}:{block.line}: this block is wrong\n{fault}")
            failures += 1
    print(f"{len(blocks) - failures} of {len(blocks)} blocks are right")
    return 0 if blocks and not failures else 1


if __name__ == "__main__":
    isolate()
    sys.exit(main(Path(sys.argv[1]), Path(sys.argv[2])))
