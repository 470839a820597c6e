"""Finding where one image lies in another."""
