"""Stage 2: syntax trees to one rule graph, with names, units and grains checked."""
