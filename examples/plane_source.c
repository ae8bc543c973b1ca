/* The plane source by the first-order scheme, on an exported closure. It prints z and u0 as CSV.

     kershaw export K4 --language c --output .
     cc -O2 -I. examples/plane_source.c -lm -o plane_source && ./plane_source */
#include <stdio.h>
#include "kershaw_k4.h"

enum { CELLS = 1200, MOMENTS = KERSHAW_K4_ORDER + 1 };

static double u[CELLS + 2][MOMENTS], flux[CELLS + 2][MOMENTS]; /* with a ghost cell at each end */

static double isotropic(int n)
{
    return n % 2 ? 0.0 : 1.0/(n + 1);
}

int main(void)
{
    const double dz = 2.4/CELLS, vacuum = 1e-8;
    const int steps = (int)ceil(1.0/(0.9*dz));
    const double ratio = 1.0/(steps*dz), kept = exp(-1.0/steps);

    for (int i = 0; i < CELLS + 2; i++) {
        const int central = i == CELLS/2 || i == CELLS/2 + 1;
        for (int n = 0; n < MOMENTS; n++)
            u[i][n] = (vacuum + central/dz)*isotropic(n);
    }
    for (int step = 0; step < steps; step++) {
        for (int i = 0; i < CELLS + 2; i++)
            kershaw_k4_flux(u[i], flux[i]);
        /* Lax-Friedrichs, written over the flux of the cell to the left of each face. */
        for (int i = 0; i <= CELLS; i++)
            for (int n = 0; n < MOMENTS; n++)
                flux[i][n] = (flux[i][n] + flux[i + 1][n] - (u[i + 1][n] - u[i][n]))/2;
        for (int i = 1; i <= CELLS; i++) {
            for (int n = 0; n < MOMENTS; n++)
                u[i][n] -= ratio*(flux[i][n] - flux[i - 1][n]);
            for (int n = 1; n < MOMENTS; n++)
                u[i][n] = kept*u[i][n] + (1 - kept)*u[i][0]*isotropic(n);
        }
    }
    puts("z,u0");
    for (int i = 1; i <= CELLS; i++)
        printf("%.17g,%.17g\n", -1.2 + (i - 0.5)*dz, u[i][0]);
    return 0;
}
