"""Import paths and names of earlier releases. Only `saltflow/__init__.py` imports this package."""
