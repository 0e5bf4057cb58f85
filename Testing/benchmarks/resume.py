"""Scores kept in a file, so that a long benchmark can be stopped and taken up again. Delete it if the code changes."""

import json
import sys


def resumed(path, name, measure, *arguments):
    """``measure(*arguments)``, or what it gave under this name before. Without a path, nothing is kept."""
    done = json.loads(path.read_text()) if path and path.exists() else {}
    if name not in done:
        done[name] = measure(*arguments)
        print(f"measured {name}", file=sys.stderr, flush=True)
        if path:
            path.write_text(json.dumps(done))
    return done[name]
