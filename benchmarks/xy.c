/* The scheme of solver/xy/definition.py in scalar C, on the exported K4. It serves periodic sides
   and isotropic scattering, for which the implicit collisions have a closed form. */
#include <stdlib.h>
#include <string.h>

#include "kershaw_k4_2d.h"

enum { SIZE = 9, LEVELS = 3 };
#define VACUUM 1e-280

typedef double Cell[LEVELS][SIZE];
typedef struct { double sigma_a, sigma_s, emission, implicitness, thinness[2]; } Data;
typedef struct { double c[SIZE], flux[SIZE], cosine; } Face;
typedef struct { Face lower[LEVELS], upper[LEVELS]; } Faces;

static double greater(double a, double b) { return a > b ? a : b; }

static void reconstruct(Cell before, Cell centre, Cell after, int axis, Faces *faces)
{
    const double normal[2] = {1 - axis, axis};
    for (int level = 0; level < LEVELS; level++) {
        double change[SIZE];
        for (int n = 0; n < SIZE; n++)
            change[n] = (after[level][n] - before[level][n])/4;
        double theta = kershaw_k4_2d_slope_factor(centre[level], change);
        for (int sign = -1; sign <= 1; sign += 2) {
            Face *face = sign < 0 ? &faces->lower[level] : &faces->upper[level];
            for (int n = 0; n < SIZE; n++)
                face->c[n] = centre[level][n] + sign*theta*change[n];
            kershaw_k4_2d_flux(face->c, normal, face->flux);
            face->cosine = fabs(face->c[1 + axis])/greater(face->c[0], VACUUM);
        }
    }
}

static void flux_between(const Faces *earlier, const Faces *later, double thinness,
                         const double *speeds, Cell flux)
{
    for (int level = 0; level < LEVELS; level++) {
        const Face *behind = &earlier->upper[level], *ahead = &later->lower[level];
        double dissipation = greater(thinness, greater(behind->cosine, ahead->cosine));
        for (int n = 0; n < SIZE; n++)
            flux[level][n] = speeds[level]/2*(behind->flux[n] + ahead->flux[n]
                                              - dissipation*(ahead->c[n] - behind->c[n]));
    }
}

/* Add the streaming along one periodic line of cells, which lie `stride` apart, to their rates. */
static void stream(long count, long stride, int axis, double width, const double *speeds,
                   const Data *data, Cell *c, Cell *rate)
{
    Faces faces[2];
    Cell flux;
    double per_width = 1/width;
    for (long i = -1; i <= count; i++) {
        long before = (i + count - 1)%count*stride, own = (i + count)%count*stride;
        reconstruct(c[before], c[own], c[(i + 1)%count*stride], axis, &faces[i & 1]);
        if (i < 0)
            continue;
        flux_between(&faces[!(i & 1)], &faces[i & 1], data[own].thinness[axis], speeds, flux);
        for (int level = 0; level < LEVELS; level++)
            for (int n = 0; n < SIZE; n++) {
                if (i > 0)
                    rate[before][level][n] -= per_width*flux[level][n];
                if (i < count)
                    rate[own][level][n] += per_width*flux[level][n];
            }
    }
}

/* Replace the rate of streaming by c + dt (1 + s dt L)^-1 R(c), with a repair if it needs one. */
static void collide(const Data *data, const double *weights, double dt, Cell c, Cell rate)
{
    double sigma_t = data->sigma_a + data->sigma_s, implicit_time = data->implicitness*dt;
    double density = 0, gain = data->emission, kept = 1/(1 + implicit_time*sigma_t);
    for (int level = 0; level < LEVELS; level++)
        density += c[level][0], gain += rate[level][0];
    gain = (gain - data->sigma_a*density)/(1 + implicit_time*data->sigma_a);
    double isotropic = data->emission + data->sigma_s*(density + implicit_time*gain);
    for (int level = 0; level < LEVELS; level++) {
        double after[SIZE];
        rate[level][0] += weights[level]*isotropic;
        for (int n = 0; n < SIZE; n++)
            after[n] = c[level][n] + dt*kept*(rate[level][n] - sigma_t*c[level][n]);
        if (after[0] < VACUUM)
            memset(rate[level], 0, sizeof after);
        else if (kershaw_k4_2d_is_realizable(after))
            memcpy(rate[level], after, sizeof after);
        else
            kershaw_k4_2d_project(after, rate[level]);
    }
}

/* Take the moments c [ix, iy] through so many steps of Heun's method. */
void advance(long nx, long ny, long steps, double dt, const double *widths, const double *speeds,
             const double *weights, const Data *data, Cell *c)
{
    Cell *between = malloc(nx*ny*sizeof(Cell)), *rate = malloc(nx*ny*sizeof(Cell));
    for (long stage = 0; stage < 2*steps; stage++) {
        Cell *given = stage%2 ? between : c, *target = stage%2 ? c : between;
        double kept = stage%2 ? 0.5 : 0;
        memset(rate, 0, nx*ny*sizeof(Cell));
        for (long iy = 0; iy < ny; iy++)
            stream(nx, ny, 0, widths[0], speeds, data + iy, given + iy, rate + iy);
        for (long first = 0; first < nx*ny; first += ny)
            stream(ny, 1, 1, widths[1], speeds, data + first, given + first, rate + first);
        for (long i = 0; i < nx*ny; i++) {
            collide(data + i, weights, dt, given[i], rate[i]);
            for (int level = 0; level < LEVELS; level++)
                for (int n = 0; n < SIZE; n++)
                    target[i][level][n] = kept*c[i][level][n] + (1 - kept)*rate[i][level][n];
        }
    }
    free(between), free(rate);
}
