"""The χ² of any model of one spectrum, with its gradient and its Fisher matrix."""
