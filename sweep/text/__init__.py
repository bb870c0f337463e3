"""How numbers, progress and advice are worded, and how they reach a terminal."""
