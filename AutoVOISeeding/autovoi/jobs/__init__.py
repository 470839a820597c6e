"""What every job shares: its request, the loaded scan with its cache, and its result."""
