"""What tells this copy of tcnet from any other, even from another checkout of one release."""

import hashlib
from pathlib import Path

_SOURCE_SUFFIXES = ".py", ".h", ".cpp"


def digest_of_source(package: Path) -> str:
    """Twelve characters that change with any of the code, wherever it is installed."""
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*")):
        name = path.relative_to(package).as_posix()
        # Editors leave hidden copies.
        if path.suffix in _SOURCE_SUFFIXES and "/." not in f"/{name}":
            digest.update(name.encode() + b"\0" + path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


# Other releases ask a cluster's workers for this by name, so it must stay here.
BUILD = digest_of_source(Path(__file__).parent)
