"""Nielsen's fracture model: a crack that grows through a creeping material."""
