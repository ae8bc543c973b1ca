/* Three beams cross in a void, by second-order finite volumes that stay realizable.
 *
 *     kershaw export K3 --dimensions 2
 *     cc -O2 -I. three_beams.c -lm -o three_beams && ./three_beams > three_beams.csv
 *
 * For another order, export it and add -DORDER=1, say. The program prints the density on the unit
 * square at t = 1.5, a row for each y. Its last line gives the largest repair that a cell needed.
 */
#include <stdio.h>

#ifndef ORDER
#define ORDER 3
#endif
#ifndef CELLS
#define CELLS 80
#endif
#ifndef WIDTH
#define WIDTH 0.05  /* of a beam */
#endif

/* At order 3 this includes "kershaw_k3_2d.h", and CLOSURE(flux) is kershaw_k3_2d_flux. */
#define QUOTED(text) #text
#define HEADER_OF(order) QUOTED(kershaw_k##order##_2d.h)
#define HEADER(order) HEADER_OF(order)
#define FUNCTION_OF(order, name) kershaw_k##order##_2d_##name
#define FUNCTION(order, name) FUNCTION_OF(order, name)
#define CLOSURE(name) FUNCTION(ORDER, name)
#include HEADER(ORDER)

/* A grid has a ring of ghost cells. The step is dx/5, and up to dx/4 keeps the means realizable. */
enum { SIZE = 2*ORDER + 1, STEPS = 15*CELLS/2 };
static const double DX = 1.0/CELLS, DT = 1.5/STEPS;
typedef double Grid[CELLS + 2][CELLS + 2][SIZE];
static Grid u, stage, rate;
static double largest_repair;

/* Each beam has a Gaussian profile and is aimed at the centre, at an angle from the x axis. */
static const double ANGLES[3] = {-0.6, 0.0, 0.6};

/* Put into a ghost cell the beams that are still on their way to the centre. */
static void shine(int i, int j)
{
    /* A ghost cell has no slope, so it takes the value on the wall. */
    const double x = fmin(fmax((i - 0.5)*DX, 0), 1) - 0.5, y = fmin(fmax((j - 0.5)*DX, 0), 1) - 0.5;
    for (int b = 0; b < 3; b++) {
        const double phi = ANGLES[b];
        const double along = x*cos(phi) + y*sin(phi), across = y*cos(phi) - x*sin(phi);
        const double density = along < 0 ? exp(-pow(across/WIDTH, 2)) : 0;
        u[i][j][0] += density;
        for (int n = 1; n <= ORDER; n++) {
            u[i][j][2*n - 1] += density*cos(n*phi);
            u[i][j][2*n] += density*sin(n*phi);
        }
    }
    for (int n = 0; n < SIZE; n++)
        stage[i][j][n] = u[i][j][n];
}

/* Add to `rate` what crosses the two faces of the cell (i, j) in the direction (di, dj).
 * Lax-Friedrichs with the speed 1 splits into a part from each side: (state +- flux)/2. */
static void send(Grid c, int i, int j, int di, int dj)
{
    const int place = di ? i : j, is_ghost = place == 0 || place == CELLS + 1;
    double slope[SIZE], face[SIZE], flux[SIZE];  /* the slope is the change from mean to face */
    for (int n = 0; n < SIZE; n++)
        slope[n] = is_ghost ? 0 : (c[i + di][j + dj][n] - c[i - di][j - dj][n])/4;
    const double theta = CLOSURE(slope_factor)(c[i][j], slope);
    for (int side = -1; side <= 1; side += 2) {
        if (place + side < 0 || place + side > CELLS + 1)
            continue;
        const double normal[2] = {side*di, side*dj};
        for (int n = 0; n < SIZE; n++)
            face[n] = c[i][j][n] + side*theta*slope[n];
        CLOSURE(flux)(face, normal, flux);
        for (int n = 0; n < SIZE; n++) {
            const double leaving = (face[n] + flux[n])/(2*DX);
            rate[i][j][n] -= leaving;
            rate[i + side*di][j + side*dj][n] += leaving;
        }
    }
}

/* Beams lie on the boundary of the realizable set, so rounding can take a cell out of it. */
static void repair(double c[SIZE])
{
    double repaired[SIZE];
    CLOSURE(project)(c, repaired);
    for (int n = 0; n < SIZE; n++) {
        largest_repair = fmax(largest_repair, fabs(repaired[n] - c[n]));
        c[n] = repaired[n];
    }
}

/* Set `to` to a blend of u, with the weight `kept`, and of an Euler step from `from`. */
static void advance(Grid from, Grid to, double kept)
{
    for (int line = 1; line <= CELLS; line++)
        for (int place = 0; place <= CELLS + 1; place++) {
            send(from, place, line, 1, 0);
            send(from, line, place, 0, 1);
        }
    for (int i = 1; i <= CELLS; i++)
        for (int j = 1; j <= CELLS; j++) {
            for (int n = 0; n < SIZE; n++) {
                to[i][j][n] = kept*u[i][j][n] + (1 - kept)*(from[i][j][n] + DT*rate[i][j][n]);
                rate[i][j][n] = 0;
            }
            if (!CLOSURE(is_realizable)(to[i][j]))
                repair(to[i][j]);
        }
}

int main(void)
{
    for (int k = 1; k <= CELLS; k++)
        shine(0, k), shine(CELLS + 1, k), shine(k, 0), shine(k, CELLS + 1);
    for (int step = 0; step < STEPS; step++) {  /* the two-stage SSP Runge-Kutta method */
        advance(u, stage, 0);
        advance(stage, u, 0.5);
    }
    for (int j = 1; j <= CELLS; j++)
        for (int i = 1; i <= CELLS; i++)
            printf("%.9g%c", u[i][j][0], i < CELLS ? ',' : '\n');
    printf("# largest repair %.1e\n", largest_repair);
    return 0;
}
