/* A beam casts the shadow of an absorbing disc, in two dimensions with an HLL flux.
 *
 *     kershaw export M1-levermore --dimensions 3
 *     gcc -O2 -I. shadow.c -lm -o shadow && ./shadow > shadow.csv
 *
 * It prints the energy on [0, 2] x [0, 1] at t = 2.5, a row for each y.
 */
#include <stdio.h>
#include "kershaw_m1_levermore_3d.h"

enum { NX = 160, NY = 80, STEPS = 500 };
static const double DX = 1.0/NY, DT = 2.5/STEPS;
static double u[NX + 2][NY + 2][4], change[NX + 2][NY + 2][4];  /* with a ring of ghost cells */

/* Move what crosses the face between the cell (i, j) and its neighbour (i + di, j + dj). */
static void cross(int i, int j, int di, int dj)
{
    const double normal[3] = {di, dj, 0}, *a = u[i][j], *b = u[i + di][j + dj];
    double flux_a[4], flux_b[4], speeds_a[4], speeds_b[4];
    kershaw_m1_levermore_3d_flux(a, normal, flux_a);
    kershaw_m1_levermore_3d_flux(b, normal, flux_b);
    kershaw_m1_levermore_3d_eigenvalues(a, normal, speeds_a);
    kershaw_m1_levermore_3d_eigenvalues(b, normal, speeds_b);
    /* Across a beam all speeds are 0, which is why its edge stays sharp. */
    const double slow = fmin(fmin(speeds_a[0], speeds_b[0]), -1e-12);
    const double fast = fmax(fmax(speeds_a[3], speeds_b[3]), 1e-12);
    for (int n = 0; n < 4; n++) {
        const double flux = (fast*flux_a[n] - slow*flux_b[n] + slow*fast*(b[n] - a[n]))/(fast - slow);
        change[i][j][n] -= DT/DX*flux;
        change[i + di][j + dj][n] += DT/DX*flux;
    }
}

int main(void)
{
    for (int step = 0; step < STEPS; step++) {
        for (int n = 0; n < 4; n++) {  /* the beam enters on the left, and the other sides are open */
            for (int j = 1; j <= NY; j++)
                u[0][j][n] = n < 2, u[NX + 1][j][n] = u[NX][j][n];
            for (int i = 1; i <= NX; i++)
                u[i][0][n] = u[i][1][n], u[i][NY + 1][n] = u[i][NY][n];
        }
        for (int i = 0; i <= NX; i++)
            for (int j = 0; j <= NY; j++) {
                cross(i, j, 1, 0);
                cross(i, j, 0, 1);
            }
        for (int i = 1; i <= NX; i++)
            for (int j = 1; j <= NY; j++) {
                const double sigma = hypot((i - 0.5)*DX - 0.6, (j - 0.5)*DX - 0.5) < 0.15 ? 100 : 0;
                for (int n = 0; n < 4; n++) {
                    u[i][j][n] = (u[i][j][n] + change[i][j][n])*exp(-sigma*DT);
                    change[i][j][n] = 0;
                }
                kershaw_m1_levermore_3d_project(u[i][j], u[i][j]);
            }
    }
    for (int j = 1; j <= NY; j++)
        for (int i = 1; i <= NX; i++)
            printf("%.9g%c", u[i][j][0], i < NX ? ',' : '\n');
    return 0;
}
