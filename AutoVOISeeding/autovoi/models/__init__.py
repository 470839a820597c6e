"""A scan's signal, and what is fitted to it: tensors, free water, crossing fibres and their measures."""
