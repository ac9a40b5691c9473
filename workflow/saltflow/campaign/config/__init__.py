"""The config: its keys, its overlays, its checks, and the plan that it implies. May import the library."""
