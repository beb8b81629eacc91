"""Which elements exist: level-blocks, fibres and refinement."""
