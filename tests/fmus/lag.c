/* A first-order lag as an FMU: der(x) = (K u - x) / T. Compile with -DFMI=2 or -DFMI=3.
   Its reset does nothing, as in many real FMUs. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { K, T, U, X, RATE, COUNT };
typedef struct { double v[COUNT]; } Model;

static void *make(void) {
    Model *m = calloc(1, sizeof *m);
    m->v[K] = 1;
    m->v[T] = 5;
    return m;
}
static double rate(Model *m) { return m->v[RATE] = (m->v[K] * m->v[U] - m->v[X]) / m->v[T]; }
static int get(Model *m, const unsigned *at, size_t n, double *out) {
    rate(m);
    for (size_t i = 0; i < n; i++) out[i] = m->v[at[i]];
    return 0;
}
static int set(Model *m, const unsigned *at, size_t n, const double *in) {
    for (size_t i = 0; i < n; i++) m->v[at[i]] = in[i];
    return 0;
}
static int step(Model *m, double h) {
    if (m->v[K] == 666) abort();
    m->v[X] += (m->v[K] * m->v[U] - m->v[X]) * (1 - exp(-h / m->v[T]));
    return 0;
}
static int save(Model *m, void **state) { return !(*state = memcpy(malloc(sizeof *m), m, sizeof *m)); }

#if FMI == 2
#define F(name) fmi2##name
void *fmi2Instantiate() { return make(); }
int fmi2GetReal(Model *m, const unsigned *at, size_t n, double *out) { return get(m, at, n, out); }
int fmi2SetReal(Model *m, const unsigned *at, size_t n, const double *in) { return set(m, at, n, in); }
int fmi2DoStep(Model *m, double t, double h) { return step(m, h); }
int fmi2GetDerivatives(Model *m, double *out) { *out = rate(m); return 0; }
int fmi2GetFMUstate(Model *m, void **state) { return save(m, state); }
int fmi2SetFMUstate(Model *m, Model *state) { *m = *state; return 0; }
int fmi2FreeFMUstate(Model *m, void **state) { free(*state); return 0; }
#else
#define F(name) fmi3##name
void *fmi3InstantiateCoSimulation() { return make(); }
void *fmi3InstantiateModelExchange() { return make(); }
int fmi3GetFloat64(Model *m, const unsigned *at, size_t n, double *out) { return get(m, at, n, out); }
int fmi3SetFloat64(Model *m, const unsigned *at, size_t n, const double *in) { return set(m, at, n, in); }
int fmi3DoStep(Model *m, double t, double h) { return step(m, h); }
int fmi3GetContinuousStateDerivatives(Model *m, double *out) { *out = rate(m); return 0; }
int fmi3GetFMUState(Model *m, void **state) { return save(m, state); }
int fmi3SetFMUState(Model *m, Model *state) { *m = *state; return 0; }
int fmi3FreeFMUState(Model *m, void **state) { free(*state); return 0; }
#endif
void F(FreeInstance)(Model *m) { free(m); }
int F(GetContinuousStates)(Model *m, double *out) { *out = m->v[X]; return 0; }
int F(SetContinuousStates)(Model *m, const double *in) { m->v[X] = *in; return 0; }
int F(GetNominalsOfContinuousStates)(Model *m, double *out) { *out = 1; return 0; }
