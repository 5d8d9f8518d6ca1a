"""The brightest feature of a solution: which components make it, and its depth and errors."""
