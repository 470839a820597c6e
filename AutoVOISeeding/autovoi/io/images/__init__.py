"""Images of every format. Start at `volumes`."""
