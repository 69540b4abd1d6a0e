"""The plain scikit-fem solve that the tuned path is held against."""

import numpy as np
import skfem

from heatrb.expressions.tree import coordinates, evaluate
from heatrb.heat.layout import lay_out


def plain_temperature(model, mu, z):
    problem, mesh = model.problem, model.mesh.skfem
    layout, element, order = lay_out(problem), mesh.elem(), problem.quadrature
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
    for material, cells in layout.conductivities:
        basis = skfem.Basis(mesh, element, elements=cells, intorder=order)
        k = [
            [at(entry, basis.global_coordinates()) for entry in row]
            for row in material.conductivity
        ]
        matrix = matrix + conduction.assemble(basis, k=np.array(k))
    for material, cells in layout.sources:
        basis = skfem.Basis(mesh, element, elements=cells, intorder=order)
        rhs += load.assemble(basis, c=at(material.source, basis.global_coordinates()))
    for boundary, facets in layout.boundaries:
        if boundary.kind == "temperature":
            nodes = whole.get_dofs(facets).all()
            u[nodes] = at(boundary.value, whole.doflocs[:, nodes])
            continue
        basis = skfem.FacetBasis(mesh, element, facets=facets, intorder=order)
        inflow = at(boundary.value, basis.global_coordinates())
        if boundary.h is not None:
            h = at(boundary.h, basis.global_coordinates())
            matrix, inflow = matrix + mass.assemble(basis, c=h), h * inflow
        rhs += load.assemble(basis, c=inflow)
    fixed = np.flatnonzero(~np.isnan(u))
    return skfem.solve(*skfem.condense(matrix, rhs, x=np.nan_to_num(u), D=fixed))
