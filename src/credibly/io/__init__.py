"""Tables, triangles and maps as people save them; output files; the model file."""
