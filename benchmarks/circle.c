/* The exported K4 in two dimensions and in a slab, in loops that GCC vectorises. */
#define KERSHAW_FUNCTION static inline __attribute__((always_inline))
#include "kershaw_k4.h"
#include "kershaw_k4_2d.h"

enum { SLAB = 5, CIRCLE = 9, BLOCK = 32, CELLS = 256 };

/* These two take CELLS states in a row for each entry, which all fit in the first cache. They go
   over them until `count` states are done. */
void slab_rows(const double rows[restrict SLAB][CELLS], double last[restrict CELLS], long count)
{
    for (volatile long done = 0; done < count; done += CELLS)
        for (int i = 0; i < CELLS; i++) {
            double c[SLAB];
            for (int n = 0; n < SLAB; n++)
                c[n] = rows[n][i];
            last[i] = kershaw_k4_chebyshev_next_moment(c);
        }
}

void circle_rows(const double rows[restrict CIRCLE][CELLS], double last[restrict 2][CELLS],
                 long count)
{
    for (volatile long done = 0; done < count; done += CELLS)
        for (int i = 0; i < CELLS; i++) {
            double c[CIRCLE], next[2];
            for (int n = 0; n < CIRCLE; n++)
                c[n] = rows[n][i];
            kershaw_k4_2d_next_moment(c, next);
            last[0][i] = next[0], last[1][i] = next[1];
        }
}

/* An array of states as Python's users have it. GCC does not vectorise loads with a stride of
   nine, so a block of states is transposed first. `count` must be a multiple of BLOCK. */
void circle_array(const double *restrict states, double *restrict last, long count)
{
    for (long first = 0; first < count; first += BLOCK) {
        double rows[CIRCLE][BLOCK];
        for (int i = 0; i < BLOCK; i++)
            for (int n = 0; n < CIRCLE; n++)
                rows[n][i] = states[(first + i)*CIRCLE + n];
        for (int i = 0; i < BLOCK; i++) {
            double c[CIRCLE];
            for (int n = 0; n < CIRCLE; n++)
                c[n] = rows[n][i];
            kershaw_k4_2d_next_moment(c, last + 2*(first + i));
        }
    }
}
