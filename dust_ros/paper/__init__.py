"""The parts of the DUST paper. As there, a data matrix has a column per step."""
