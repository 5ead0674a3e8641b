"""What follows from a population, a batch or an audit being only a sample."""
