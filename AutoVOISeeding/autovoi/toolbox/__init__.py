"""Single bundles by hand: seeding, picking, clustering and comparing."""
