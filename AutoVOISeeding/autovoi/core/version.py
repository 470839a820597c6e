"""The product's name and version."""

PRODUCT = "AutoVOISeeding"
VERSION = "0.2.0"
