"""The radiance ψ(z, μ) of a steady result, by integration of its source along each ray.

    μ ∂_z ψ + σ_t ψ = q,    q = σ_s ∫ K(μ, μ′) ψ(z, μ′) dμ′ + Q

The result's moments and beams give the emission q, so this is an ordinary differential equation
for each μ. Start reading at `solving.py`. It takes the cuts of the slab from `pieces.py`, q from
`emission.py`, the integral over each piece from `exponential.py`, and what enters from `walls.py`.
`requirements.py` says which results have a radiance, and `truncation.py` when it is doubtful.

`uncollided.py` gives the beams, which ψ leaves out, and `heating.py` the rate of absorption.
"""
