"""Where a mesh is not one conforming body, so that heat would take another way than in the part."""
