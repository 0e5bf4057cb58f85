"""Users' names as file names."""

import hashlib
import re
from collections import Counter
from collections.abc import Collection

_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)
_MAX_CHARACTERS = 50


def file_names(names: Collection[str]) -> dict[str, str]:
    """For each name, one that is safe and distinct on any file system. A name that had to change ends in a digest."""
    spellings = Counter(name.casefold() for name in names)
    safe = {}
    for name in names:
        plain = re.sub(r"^-|[^\w-]", "_", name)[:_MAX_CHARACTERS]
        if plain != name or not name or spellings[name.casefold()] > 1 or _RESERVED_ON_WINDOWS.fullmatch(name):
            plain += "-" + hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:8]
        safe[name] = plain
    return safe
