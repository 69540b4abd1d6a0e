"""Building blocks of compiled code: a SIMD type for eight samples, and a program interpreter."""
