"""A fingerprint of source code, for telling whether cached code or saved work is still of this version."""

import hashlib
import os

_PACKAGE = os.path.dirname(os.path.dirname(__file__))
_FOUNDATIONS = "records.py", "dwell_counts.py"

KNOWN: dict[str, str] = {}
"""What has been looked up so far. Rank 0 hands it to the others, which spares the file system."""


def _digest_of(part: str) -> str:
    """Give the digest of a module, or of a folder's modules."""
    if part not in KNOWN:
        path = os.path.join(_PACKAGE, part)
        names = (
            [""] if part.endswith(".py") else sorted(f"/{name}" for name in os.listdir(path) if name.endswith(".py"))
        )
        digest = hashlib.sha256()
        for name in names:
            descriptor = os.open(path + name, os.O_RDONLY)  # Python's own files ask twice as much of the system
            while piece := os.read(descriptor, 2**16):
                digest.update(piece)
            os.close(descriptor)
        KNOWN[part] = digest.hexdigest()
    return KNOWN[part]


def source_digest(*folders: str) -> str:
    """Give a digest of some of the package's folders, and of the modules on which they all stand."""
    return hashlib.sha256("".join(map(_digest_of, (*_FOUNDATIONS, *folders))).encode()).hexdigest()[:16]


def installed_version(distribution: str) -> str:
    if (key := f"version of {distribution}") not in KNOWN:
        import importlib.metadata

        KNOWN[key] = importlib.metadata.version(distribution)
    return KNOWN[key]
