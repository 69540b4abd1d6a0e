"""The plain scikit-fem solve that the tuned path is held against."""

import numpy as np
import skfem

from heatrb.expressions.tree import coordinates, evaluate
from heatrb.heat.blocks import Diffusion, Exchange, Fixed, Inflow


def plain_temperature(model, mu, z):
    problem, mesh = model.problem, model.mesh.skfem
    form, element, order = model.weak_form, mesh.elem(), problem.quadrature
    if problem.order == 2:
        element = skfem.ElementTriP2() if mesh.dim() == 2 else skfem.ElementTetP2()
    whole = skfem.Basis(mesh, element)
    inputs = model.random.by_name(np.asarray(z, dtype=float))

    def at(node, x):
        points = np.moveaxis(np.asarray(x), 0, -1)
        values = {**mu, **inputs, **coordinates(points)}
        for name, field in problem.fields.items():
            flat = field.modes(points.reshape(-1, mesh.dim())) @ inputs[name]
            values[name] = flat.reshape(points.shape[:-1])
        return np.broadcast_to(evaluate(node, values), points.shape[:-1])

    @skfem.BilinearForm
    def conduction(u, v, w):
        return np.einsum("ij...,i...,j...", w.k, u.grad, v.grad)

    mass = skfem.BilinearForm(lambda u, v, w: w.c * u * v)
    load = skfem.LinearForm(lambda v, w: w.c * v)
    matrix, rhs, u = 0, np.zeros(whole.N), np.full(whole.N, np.nan)
    for block in form.blocks:
        numbers = block.support.numbers
        if isinstance(block, Fixed):
            nodes = whole.get_dofs(numbers).all()
            u[nodes] = at(block.temperature, whole.doflocs[:, nodes])
            continue
        if block.support.kind == "cells":
            basis = skfem.Basis(mesh, element, elements=numbers, intorder=order)
        else:
            basis = skfem.FacetBasis(mesh, element, facets=numbers, intorder=order)
        x = basis.global_coordinates()
        if isinstance(block, Diffusion):
            k = [[at(entry, x) for entry in row] for row in block.weighted]
            matrix = matrix + conduction.assemble(basis, k=np.array(k))
        elif isinstance(block, Exchange):
            h = at(block.weighted, x)
            matrix = matrix + mass.assemble(basis, c=h)
            rhs += load.assemble(basis, c=h * at(block.ambient, x))
        else:
            assert isinstance(block, Inflow)
            rhs += load.assemble(basis, c=at(block.weighted, x))
    fixed = np.flatnonzero(~np.isnan(u))
    return skfem.solve(*skfem.condense(matrix, rhs, x=np.nan_to_num(u), D=fixed))
