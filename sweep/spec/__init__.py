"""What a sweep asks for, and the checks that it passes before any work starts."""
