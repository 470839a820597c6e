"""Exporters: they take results and write them. Results know none of them."""
