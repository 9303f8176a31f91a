"""The campaign directory: the only truth. Any process may die between any two instructions."""
