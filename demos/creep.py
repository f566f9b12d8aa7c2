"""Fractional Kelvin-Voigt creep: C ∂^α u + K u = f, for a cantilever under a load at its tip."""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import erfcx
from skfem import Basis, ElementQuad2, ElementVector, LinearForm, MeshQuad, condense, solve
from skfem.models.elasticity import lame_parameters, linear_elasticity

import skfem_fk as fk

mesh = MeshQuad.init_tensor(np.linspace(0, 5, 11), np.linspace(0, 1, 3)).with_defaults()
basis = Basis(mesh, ElementVector(ElementQuad2()))
K, clamped = linear_elasticity(*lame_parameters(1e3, 0.3)).assemble(basis), basis.get_dofs("left")
f = LinearForm(lambda v, w: -v[1]).assemble(basis.boundary("right"))
elastic = basis.interpolator(solve(*condense(K, f, D=clamped)))(np.array([[5], [0.5]]))[1, 0]

tau, times = 2, np.geomspace(0.1, 100, 13)
space = fk.Operator(basis, K, fixed=clamped, mass=tau * K)
solution = fk.solve(fk.Problem(space, alpha=0.5, load=f), times)

# The share of the elastic deflection is 1 − E_α(−t^α / τ), and E_½(−z) = erfcx(z).
shares = solution[1].probe([5, 0.5])[:, 0] / elastic
exact = 1 - erfcx(np.sqrt(times) / tau)
print(f"Largest error in the share of the elastic deflection: {np.abs(shares - exact).max():.0e}")
solution.save("out/creep.pvd")

figure, (beam, curve) = plt.subplots(
    2, figsize=(6.4, 4.8), height_ratios=(1, 2), layout="constrained"
)
solution[1].plot(ax=beam).collections[0].colorbar.set_label("displacement in y")
curve.semilogx(times, exact, "k", linewidth=1, label="closed form")
curve.semilogx(times, shares, "o", label="computed")
curve.set(xlabel="t", ylabel="deflection of the tip / elastic one")
curve.legend()
figure.savefig("out/creep.png")
