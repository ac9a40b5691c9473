"""Where the library and the workflow lie."""

from pathlib import Path

LIBRARY = Path(__file__).resolve().parents[1]

# A wheel carries the Snakefile and its companions inside the package.
INSTALLED = (LIBRARY / "_campaign").is_dir()
ROOT = LIBRARY / "_campaign" if INSTALLED else LIBRARY.parent.parent
SCRIPTS = ROOT / "workflow" / "scripts"
