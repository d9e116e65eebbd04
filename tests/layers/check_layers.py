#!/usr/bin/env python3
"""check_layers.py SOURCE_DIR: holds the source to the order of folders that docs/architecture.md gives.

A module is a header with the source file of the same name. It may include only modules of its own folder and of folders
that are listed above it, and no modules may include each other in a cycle.
"""
import graphlib
import re
import sys
from collections import Counter
from pathlib import Path

TOP_FOLDERS = ["shm", "libspaces", "config", "daemon", "cli"]
MOST_MODULES_IN_A_FOLDER = 20
# The first of each pair may not include the second, although the order would allow it.
KEPT_APART = [("libspaces/heap/", "libspaces/region/"), ("daemon/", "libspaces/region/format/"), ("cli/", "daemon/")]
# Each pattern may appear only under its folders.
CONFINED = [(r"\bshmat\(|boost/interprocess", ("shm/", "libspaces/include/")),
            (r"\b(attach_segment|map_file)\w*\(", ("shm/", "libspaces/region/attach/"))]


def folders_in_order(root):
    text = (root / "docs/architecture.md").read_text()
    return re.findall(r"^\| `((?:%s)/(?:\w+/)*)` \|" % "|".join(TOP_FOLDERS), text, re.M)


def includes_of(root, file):
    for name in re.findall(r'^#include "([^"]+)"', file.read_text(), re.M):
        places = [folder / name for folder in (file.parent, root, root / "libspaces", root / "libspaces/include")]
        yield from [place.resolve().relative_to(root) for place in places if place.exists()][:1]


def problems_in(root):
    order = folders_in_order(root)
    files = sorted(file for top in TOP_FOLDERS for file in (root / top).rglob("*.[ch]pp"))
    needs = {}

    def folder_of(path):
        return "libspaces/include/" if path.is_relative_to("libspaces/include") else f"{path.parent}/"

    for file in files:
        path = file.relative_to(root)
        folder = folder_of(path)
        if folder not in order:
            yield f"{path}: docs/architecture.md does not list {folder}"
            continue
        module = path.with_suffix("")
        needs.setdefault(module, set())
        for included in includes_of(root, file):
            other = folder_of(included)
            is_later = other in order and order.index(other) > order.index(folder)
            if is_later or any(folder.startswith(a) and other.startswith(b) for a, b in KEPT_APART):
                yield f"{path} may not include {included}"
            if included.with_suffix("") != module and other != "libspaces/include/":
                needs[module].add(included.with_suffix(""))
        for pattern, homes in CONFINED:
            if not folder.startswith(homes) and re.search(pattern, file.read_text()):
                yield f"{path} maps a chunk, which only {' and '.join(homes)} may do"

    sizes = Counter(folder_of(module) for module in needs)
    for folder in order:
        if not 0 < sizes[folder] <= MOST_MODULES_IN_A_FOLDER:
            yield f"{folder} has {sizes[folder]} modules"
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        yield "these modules include each other: " + " <- ".join(map(str, error.args[1]))


if __name__ == "__main__":
    problems = list(problems_in(Path(sys.argv[1]).resolve()))
    print("\n".join(problems) or "every include follows the order")
    sys.exit(1 if problems else 0)
