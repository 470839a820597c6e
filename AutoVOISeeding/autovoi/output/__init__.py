"""Output folders, with their tables, record and report."""
