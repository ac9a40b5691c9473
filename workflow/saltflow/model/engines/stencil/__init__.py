"""The finite elements written out for the uniform mesh."""

from pathlib import Path


def read_sources() -> list[tuple[bytes, int]]:
    """Each of this package's files, and when it was last written."""
    return [(path.read_bytes(), path.stat().st_mtime_ns) for path in sorted(Path(__file__).parent.glob("*.py"))]


SOURCES_AT_IMPORT = read_sources()  # before any of the package's modules is imported
