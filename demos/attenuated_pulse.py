"""A pulse in a medium whose attenuation is a power of the frequency, as in tissue or sediment.

The equation is u″ = Δ(u + η ∂^β u). Slow waves lose η sin(πβ/2) ω^(1 + β) / 2 per unit of length.
"""

import matplotlib.pyplot as plt
import numpy as np
from skfem import Basis, MeshLine

import skfem_fk as fk

beta, eta = 0.3, 0.02
basis = Basis(MeshLine(np.linspace(0, 6, 61)), fk.ElementLineLegendre(4))

# The left end is a mirror, so all of the pulse runs to the right.
space = fk.LDG(basis)
terms = {2: 1, beta: eta * space.stiffness}
problem = fk.Problem(space, terms=terms, initial=lambda x: np.exp(-((x[0] / 0.1) ** 2)))
pulse = fk.solve(problem, [1, 2, 3, 4, 5])
pulse.save("out/attenuated_pulse.pvd")

# Shake that end at one frequency, and compare the amplitudes a unit apart. The long tail of the
# mesh swallows the wave, so that no echo comes back.
line = Basis(MeshLine(np.linspace(0, 60, 1201)), fk.ElementLineLegendre(6))
shaken, omega = fk.LDG(line, neumann={"left": 1}), np.geomspace(10, 100, 7)
terms = {2: 1, beta: eta * shaken.stiffness}
near, far = np.abs(fk.response(fk.Problem(shaken, terms=terms), omega).probe([1, 2])).T
attenuation = np.log(near / far)
exponent = np.polyfit(np.log(omega), np.log(attenuation), 1)[0]
print(f"The attenuation grows like ω^{exponent:.2f}")

figure, (shapes, law) = plt.subplots(
    1, 2, figsize=(8, 3.2), width_ratios=(2, 1), layout="constrained"
)
x = np.linspace(0, 6, 1201)
for t, values in zip(pulse.t, pulse.probe(x)):
    shapes.plot(x, values, label=f"t = {t:g}")
shapes.set(xlabel="x", ylabel="u", ylim=(-0.02, 0.55))
shapes.legend(ncols=5, columnspacing=1, handlelength=1, loc="upper center")
exact = np.abs((omega / np.sqrt(1 + eta * (1j * omega) ** beta)).imag)
law.loglog(omega, exact, "k", linewidth=1, label="dispersion relation")
law.loglog(omega, attenuation, "o", label="computed")
law.set(xlabel="ω", ylabel="attenuation per length")
law.minorticks_off()
law.legend()
figure.savefig("out/attenuated_pulse.png")
