"""documents.py BATCHES: builds, serializes, parses and indexes documents: many small objects with mixed lifetimes."""
import json
import sys

index = {}
for batch in range(int(sys.argv[1])):
    documents = [
        {"id": n, "title": f"document {batch}.{n}", "tags": [f"tag{n * k % 997}" for k in range(n % 9)],
         "body": "x" * (n % 300)}
        for n in range(20_000)
    ]
    for document in json.loads(json.dumps(documents)):
        for tag in document["tags"]:
            index.setdefault(tag, []).append(document["title"])
print(len(index), sum(len(sorted(titles)) for titles in index.values()))
