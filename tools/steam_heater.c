/* A steam heater with no controller, as an FMI 3 co-simulation. Time is in minutes.
   Steam warms a wall, the wall warms three cells of feed in a row, and a sensor lags behind the last. */
#include <stdlib.h>

enum { TIME, VALVE, FEED, OUTLET, WALL, CELL, COUNT = CELL + 3 };
typedef struct { double v[COUNT]; } Model;
static const Model STEADY = {{0, 50, 10, 70, 50, 20 + 50 / 3., 20 + 100 / 3., 70}};
static const double INLET = 20, LONGEST_STEP = 0.005;

void *fmi3InstantiateCoSimulation() {
    Model *m = malloc(sizeof *m);
    if (m) *m = STEADY;
    return m;
}
void fmi3FreeInstance(Model *m) { free(m); }
int fmi3Reset(Model *m) { *m = STEADY; return 0; }

int fmi3GetFloat64(Model *m, const unsigned *at, size_t n, double *out) {
    for (size_t i = 0; i < n; i++) {
        if (at[i] > OUTLET) return 3;
        out[i] = m->v[at[i]];
    }
    return 0;
}
int fmi3SetFloat64(Model *m, const unsigned *at, size_t n, const double *in) {
    for (size_t i = 0; i < n; i++) {
        if (at[i] > OUTLET) return 3;
        m->v[at[i]] = in[i];
    }
    return 0;
}

int fmi3DoStep(Model *m, double t, double h, _Bool promises, _Bool *event, _Bool *ends, _Bool *early, double *last) {
    double *v = m->v, valve = v[VALVE] < 0 ? 0 : v[VALVE] > 100 ? 100 : v[VALVE];
    int count = (int)(h / LONGEST_STEP) + 1;
    for (int k = 0; k < count; k++) {
        double dt = h / count;
        v[OUTLET] += dt * (v[CELL + 2] - v[OUTLET]) / 0.4;
        for (int i = 2; i >= 0; i--)
            v[CELL + i] += dt * (v[FEED] / 10 * ((i ? v[CELL + i - 1] : INLET) - v[CELL + i]) + v[WALL] / 3) / 0.5;
        v[WALL] += dt * (valve - v[WALL]) / 2;
    }
    *event = *ends = *early = 0;
    *last = v[TIME] = t + h;
    return 0;
}

int fmi3GetFMUState(Model *m, Model **state) {
    if (!*state && !(*state = malloc(sizeof *m))) return 3;
    **state = *m;
    return 0;
}
int fmi3SetFMUState(Model *m, Model *state) { *m = *state; return 0; }
int fmi3FreeFMUState(Model *m, Model **state) { free(*state), *state = 0; return 0; }
