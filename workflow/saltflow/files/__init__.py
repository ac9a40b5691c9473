"""Our file formats, one module each, and merging."""
