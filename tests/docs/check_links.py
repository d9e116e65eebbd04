#!/usr/bin/env python3
"""check_links.py SOURCE_DIR: checks that each relative link in README.md and docs/ leads to a file and heading."""
import re
import sys
from pathlib import Path

FENCED = re.compile(r"^ *```.*?^ *```", re.M | re.S)
LINK = re.compile(r"\]\(([^)\s]+)\)")


def prose_of(page: Path) -> str:
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors_of(page: Path) -> set[str]:
    """The anchors that GitHub makes of the headings. A repeated one gets -1, -2 and so on."""
    anchors: set[str] = set()
    for heading in re.findall(r"^#+ (.*)$", prose_of(page), re.M):
        plain = anchor = re.sub(r"[^\w\- ]", "", LINK.sub("]", heading).lower()).replace(" ", "-")
        repeats = 0
        while anchor in anchors:
            repeats += 1
            anchor = f"{plain}-{repeats}"
        anchors.add(anchor)
    return anchors


def resolves(page: Path, link: str) -> bool:
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or (target.suffix == ".md" and anchor in anchors_of(target)))


def main(root: Path) -> int:
    pages = [root / "README.md", *sorted(root.glob("docs/*.md"))]
    links = [(page, link) for page in pages for link in LINK.findall(re.sub(r"`[^`\n]*`", "", prose_of(page)))
             if not re.match(r"[a-z]+:", link)]
    broken = [(page, link) for page, link in links if not resolves(page, link)]
    for page, link in broken:
        print(f"{page}: the link to {link} leads nowhere")
    print(f"{len(links) - len(broken)} of {len(links)} links resolve")
    return 0 if links and not broken else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
