/* The exported closure over an array of states in the monomial basis, as Python's users have it. */
#define KERSHAW_FUNCTION static inline __attribute__((always_inline))
#include "kershaw_k8.h"

enum { MOMENTS = 9, BLOCK = 32 };

/* GCC does not vectorise loads with a stride of nine, so a block of states is transposed first.
   `count` must be a multiple of BLOCK. */
void next_moments(const double *restrict states, double *restrict last, long count)
{
    for (long first = 0; first < count; first += BLOCK) {
        double rows[MOMENTS][BLOCK];
        for (int i = 0; i < BLOCK; i++)
            for (int n = 0; n < MOMENTS; n++)
                rows[n][i] = states[(first + i)*MOMENTS + n];
        for (int i = 0; i < BLOCK; i++) {
            double u[MOMENTS];
            for (int n = 0; n < MOMENTS; n++)
                u[n] = rows[n][i];
            last[first + i] = kershaw_k8_next_moment(u);
        }
    }
}
