"""Fibre files of every format. Start at `fibres`."""
