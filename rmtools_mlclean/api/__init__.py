"""The public functions and their result types. Import them from the package itself."""
