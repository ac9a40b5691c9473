"""From overlays to a checked plan. Some checks ask the stages."""
