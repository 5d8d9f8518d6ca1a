"""What the tests, the benchmarks and the validation judge the package by. Not installed."""
