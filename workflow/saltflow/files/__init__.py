"""Our file formats, one module each, and merging; `external` reads others'. May import `assimilation` and below."""
