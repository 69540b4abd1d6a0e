"""Reduced-basis control variates: the greedy, the reference means and the online regression.

The package knows no PDE. docs/explanation/method.md has the mathematics. The comments here use
these terms:

- A *point* is a value mu of the parameters. A *row* is one draw z of the random inputs.
- f_1..f_N are the model at the N *basis points*, as functions of z. The *basis functions* g_1..g_N
  are combinations of them that are orthonormal in the covariance.
- The *reference sample* is a long list of rows, dealt in turn from R independent Sobol sets, the
  *replicates*. Every smaller sample of the default method is a run of its first rows.
- A *residual* is what a least-squares fit by a constant and the basis functions leaves of f_mu. Its
  size is its standard deviation.

`offline.py` runs a build, and `estimator.py` answers a query.
"""
