/* Discrete ordinates in x and y, with isotropic scattering in thin cells. The scheme is the
   solver's: central slopes that keep the faces positive, and Heun's method. Each direction takes
   the upwind flux, which has less dissipation than a closure can have. GCC vectorises along y. */
#include <stdlib.h>
#include <string.h>

enum { GHOSTS = 2 };
#define VACUUM 1e-280

/* Its velocity and weight, and the numbers of its mirror images along x and along y. */
typedef struct { double speed[2], weight, image[2]; } Direction;

/* The value at the face by which a cell is left. The next cell lies `ahead` numbers on. */
static inline double face(const double *psi, long ahead)
{
    double change = (psi[ahead] - psi[-ahead])/4;
    change = change < *psi ? change : *psi;
    return *psi + (change > -*psi ? change : -*psi);
}

/* Fill in the ghosts of one direction: from its images, or else for a vacuum outside. */
static void fill_ghosts(long cells, int mirrors, const Direction *own, double *all, double *psi)
{
    long width = cells + 2*GHOSTS;
    for (int axis = 0; axis < 2; axis++)
        for (int end = 0; end < 2; end++) {
            const double *image = all + (long)own->image[axis]*width*width;
            long across = axis ? 1 : width, along = axis ? width : 1, out = end ? across : -across;
            int leaves = (own->speed[axis] > 0) == end;
            for (long k = GHOSTS; k < GHOSTS + cells; k++) {
                long i = (GHOSTS + end*(cells - 1))*across + k*along;
                psi[i + out] = mirrors ? image[i] : leaves*(2*psi[i] - psi[i - out]);
                psi[i + 2*out] = mirrors ? image[i - out] : 0;
            }
        }
}

/* Replace the `density` of an isotropic state on a square by that so many steps later. It and the
   data are [ix, iy], with ghosts. The sides are all mirrors, or all open. */
void advance(long cells, long steps, long count, long mirrors, double dt, double dx,
             const Direction *directions, const double *sigma_t, const double *sigma_s,
             const double *emission, double *density)
{
    long width = cells + 2*GHOSTS, size = width*width;
    double *state = calloc(count*size, sizeof *state), *between = calloc(count*size, sizeof *state);
    double *gain = malloc(size*sizeof *gain);
    for (long d = 0; d < count; d++)
        memcpy(state + d*size, density, size*sizeof *density);
    for (long stage = 0; stage < 2*steps; stage++) {
        double *given = stage%2 ? between : state, *targets = stage%2 ? state : between;
        double kept = stage%2 ? 0.5 : 0;
        for (long i = 0; i < size; i++)
            gain[i] = sigma_s[i]*density[i] + emission[i], density[i] = 0;
        for (long d = 0; d < count; d++) {
            Direction own = directions[d];
            double *psi = given + d*size, *start = state + d*size, *target = targets + d*size;
            long ahead_x = own.speed[0] > 0 ? width : -width, ahead_y = own.speed[1] > 0 ? 1 : -1;
            double rate_x = __builtin_fabs(own.speed[0])/dx, rate_y = __builtin_fabs(own.speed[1])/dx;
            fill_ghosts(cells, mirrors, &own, given, psi);
            for (long line = GHOSTS*width + GHOSTS; line < (GHOSTS + cells)*width; line += width)
#pragma GCC ivdep
                for (long i = line; i < line + cells; i++) {
                    double rate = gain[i] - sigma_t[i]*psi[i];
                    rate -= rate_x*(face(psi + i, ahead_x) - face(psi + i - ahead_x, ahead_x));
                    rate -= rate_y*(face(psi + i, ahead_y) - face(psi + i - ahead_y, ahead_y));
                    double after = kept*start[i] + (1 - kept)*(psi[i] + dt*rate);
                    target[i] = after = __builtin_fabs(after) > VACUUM ? after : 0;
                    density[i] += own.weight*after;
                }
        }
    }
    free(state), free(between), free(gain);
}
