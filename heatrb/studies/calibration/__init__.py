"""The posterior of the random inputs, from measured outputs."""
