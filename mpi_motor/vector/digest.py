"""A fingerprint of source code, for telling whether cached code or saved work is still of this version."""

import functools
import hashlib
from pathlib import Path


@functools.cache
def source_digest(*folders: str) -> str:
    package = Path(__file__).parent.parent
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted((package / folder).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]
