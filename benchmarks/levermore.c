/* Levermore's pressure and speeds over arrays of cells: exported, and written by hand.
   The speeds are those of M. A. Skinner and E. C. Ostriker, ApJS 206 (2013). Both versions take any
   state: one at rest, in the vacuum, with f > 1, or with a flux whose square would overflow. */
#include "kershaw_m1_levermore_3d.h"

#define MAX(a, b) ((a) > (b) ? (a) : (b))

static inline double scaled(const double u[4], double g[3])
{
    const double x = fabs(u[1]), y = fabs(u[2]), z = fabs(u[3]), xy = MAX(x, y), ez = MAX(u[0], z);
    const double largest = MAX(xy, ez), scale = (u[0] > 0 ? 1 : 0)/MAX(largest, 1e-300);
    g[0] = scale*u[1], g[1] = scale*u[2], g[2] = scale*u[3];
    return g[0]*g[0] + g[1]*g[1] + g[2]*g[2];
}

static inline void hand_pressure(const double u[4], double p[3][3])
{
    double g[3];
    const double square = scaled(u, g), energy = MAX(u[0], 0);
    const double s = sqrt(4 - 3*(square < 1 ? square : 1));
    const double weight = 3*energy/((2 + s)*MAX(square, 1)), diagonal = energy*(s - 1)*(1.0/3);
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++)
            p[i][j] = weight*g[i]*g[j] + (i == j ? diagonal : -0.0);
}

static inline void hand_eigenvalues(const double u[4], const double n[3], double speeds[4])
{
    double g[3];
    const double square = scaled(u, g), s = sqrt(4 - 3*(square < 1 ? square : 1));
    const double along = (g[0]*n[0] + g[1]*n[1] + g[2]*n[2])/sqrt(MAX(square, 1));
    const double both = 1/(s*(2 + s)), middle = 3*along*s*both;
    const double radicand = (s - 1)*((2.0/3)*s - 2*along*along*s*both), root = sqrt(MAX(radicand, 0));
    speeds[0] = (along - root)*(2 + s)*both;
    speeds[1] = speeds[2] = middle;
    speeds[3] = (along + root)*(2 + s)*both;
}

/* Each array has a row of CELLS for each entry. */
#define CELLS 1000
#define LOOP(name, pressure, eigenvalues) \
    void name(const double *restrict states, const double *restrict n, double *restrict out) \
    { \
        for (int i = 0; i < CELLS; i++) { \
            const double u[4] = {states[i], states[CELLS + i], states[2*CELLS + i], states[3*CELLS + i]}; \
            double p[3][3], speeds[4]; \
            pressure(u, p); \
            eigenvalues(u, n, speeds); \
            for (int k = 0; k < 9; k++) \
                out[k*CELLS + i] = p[k/3][k%3]; \
            for (int k = 0; k < 4; k++) \
                out[(9 + k)*CELLS + i] = speeds[k]; \
        } \
    }

LOOP(exported, kershaw_m1_levermore_3d_pressure, kershaw_m1_levermore_3d_eigenvalues)
LOOP(by_hand, hand_pressure, hand_eigenvalues)
