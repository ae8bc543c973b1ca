/* The exported closure over rows of cells, and the core's multiply-add peak. */
#define KERSHAW_FUNCTION static inline __attribute__((always_inline))
#include "kershaw_k8.h"

void close_k8(const double *restrict rows, double *restrict last, long stride, long cells)
{
    for (long i = 0; i < cells; i++) {
        double c[9];
        for (int n = 0; n < 9; n++)
            c[n] = rows[n*stride + i];
        last[i] = kershaw_k8_chebyshev_next_moment(c);
    }
}

typedef double vector __attribute__((vector_size(__BIGGEST_ALIGNMENT__)));

/* Twelve independent chains fill every pipe. Returns the floating-point operations done. */
long multiply_add(long repeats, double *result)
{
    vector x[12], factor = (vector){0} + *result, sum = {0};
    for (int k = 0; k < 12; k++)
        x[k] = factor + (double)k;
    for (long i = 0; i < repeats; i++)
        for (int k = 0; k < 12; k++)
            x[k] = x[k]*factor + factor;
    for (int k = 0; k < 12; k++)
        sum += x[k];
    *result = 0;
    for (unsigned lane = 0; lane < sizeof(vector)/sizeof(double); lane++)
        *result += sum[lane];
    return 2*12*repeats*(long)(sizeof(vector)/sizeof(double));
}
