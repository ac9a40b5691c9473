"""The figures and the self-contained page. May import `verification` and below."""
