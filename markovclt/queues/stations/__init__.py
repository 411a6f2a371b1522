"""Networks of stations. `layout` describes one, and `assembly.build_network` makes its model."""
