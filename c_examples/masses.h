/* A chain of masses joined by springs. The state is positions and then velocities; all masses but the first are
 * pushed. */
#ifndef EXAMPLES_MASSES_H
#define EXAMPLES_MASSES_H

#include "common.h"

typedef struct {
    int nx, nu;
    double *A, *B; /* row-major */
} chain;

/* The exact step of half a second, column by column, from the series of the matrix exponential. */
static inline chain chain_new(int masses, double stiffness) {
    int nx = 2 * masses, nu = masses - 1;
    chain plant = {nx, nu, filled(nx * nx, 0), filled(nx * nu, 0)};
    double *term = filled(nx + nu, 0), *rate = filled(nx, 0);
    for (int col = 0; col < nx + nu; col++) {
        for (int i = 0; i < nx + nu; i++)
            term[i] = i == col;
        for (int power = 1; power <= 2 * masses + 20; power++) {
            for (int i = 0; i < nx; i++)
                *(col < nx ? &plant.A[i * nx + col] : &plant.B[i * nu + col - nx]) += term[i];
            for (int i = 0; i < masses; i++) {
                double neighbours = (i > 0 ? term[i - 1] : 0) + (i + 1 < masses ? term[i + 1] : 0);
                rate[i] = term[masses + i];
                rate[masses + i] =
                    stiffness * (neighbours - 2 * term[i]) - 0.2 * term[masses + i] + (i > 0 ? term[nx + i - 1] : 0);
            }
            for (int i = 0; i < nx + nu; i++)
                term[i] = i < nx ? 0.5 * rate[i] / power : 0;
        }
    }
    free(term);
    free(rate);
    return plant;
}

/* Moves the state on by one step, and returns its largest magnitude. */
static inline double chain_step(const chain *plant, double *x, const double *u) {
    double *next = filled(plant->nx, 0), largest = 0;
    for (int i = 0; i < plant->nx; i++) {
        for (int j = 0; j < plant->nx; j++)
            next[i] += plant->A[i * plant->nx + j] * x[j];
        for (int j = 0; j < plant->nu; j++)
            next[i] += plant->B[i * plant->nu + j] * u[j];
    }
    for (int i = 0; i < plant->nx; i++) {
        x[i] = next[i];
        if (x[i] > largest || -x[i] > largest)
            largest = x[i] > 0 ? x[i] : -x[i];
    }
    free(next);
    return largest;
}

static inline void chain_free(chain *plant) {
    free(plant->A);
    free(plant->B);
}

#endif
