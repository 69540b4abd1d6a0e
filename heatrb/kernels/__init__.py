"""What compiled code is made of: a vector type of eight samples, and a program interpreter."""
