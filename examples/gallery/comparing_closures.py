"""Compare three families of closures on one benchmark. Writes comparing_closures.png."""

import matplotlib.pyplot as plt

import kershaw

families = {
    "spherical harmonics, $P_N$": ["P1", "P2", "P3", "P5", "P7"],
    "Kershaw, $K_N$": ["K1", "K2", "K3", "K5", "K7"],
    "minimum entropy, $M_N$": ["M1", "M2", "M3"],
}
models = [model for family in families.values() for model in family]
study = kershaw.study("source-beam", models, reference="P49", cells=300)
print(study)

figure, (profiles, errors) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")

for model, style in {"P3": "-", "K3": "-", "M3": ":"}.items():
    solution = study.solutions[model]
    profiles.plot(solution.z, solution.density, style, label=model)
reference = study.solutions["P49"]
profiles.plot(reference.z, reference.density, "k--", linewidth=1, label="reference (P49)")
profiles.set(title="With four moments each", xlabel="z", ylabel="density $u_0$")
profiles.legend()

for label, family in families.items():
    rows = [row for row in study.rows if row.model in family]
    errors.semilogy([row.moments for row in rows], [row.l1 for row in rows], "o-", label=label)
errors.set(title="As the order rises", xlabel="moments", ylabel="$L^1$ error of the density")
errors.legend()
figure.savefig("comparing_closures.png")
