"""Atlas folders, and the built-in atlas with its data."""
