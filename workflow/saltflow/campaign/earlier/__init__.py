"""Classes of saltflow 0.1.0 whose work the stages now do, kept for programs that use them. May import `stages`."""
