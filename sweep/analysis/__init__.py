"""From a cube to conclusions."""
