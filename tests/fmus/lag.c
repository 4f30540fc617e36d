/* A first-order lag as an FMU: der(x) = (K u - x) / T. Compile with -DFMI=2 or -DFMI=3, -DSTEPPED=1 for co-simulation,
   and -DONE_STEP=1 if that cannot vary its step. It ends itself at the time `ends`. It crashes when a calling rule is
   broken. Its reset does nothing, as in many real FMUs. FMI 3 adds y[i] = w[i] x + count + mode. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { K, T, U, X, RATE, ENDS, TIME, W, Y, WHOLE, MODE, COUNT };
typedef struct { double v[COUNT], w[2], step, promised; int is_running, is_set, has_ended; } Model;

static void rule(int holds, const char *name) {
    if (!holds) fprintf(stderr, "broken rule: %s\n", name), abort();
}
static void *make(void) {
    Model *m = calloc(1, sizeof *m);
    m->v[K] = m->v[MODE] = m->w[0] = m->w[1] = 1;
    m->v[T] = 5;
    m->v[ENDS] = 1e30;
    return m;
}
static double rate(Model *m) { return m->v[RATE] = (m->v[K] * m->v[U] - m->v[X]) / m->v[T]; }
static int get(Model *m, const unsigned *at, size_t n, double *out, size_t values) {
    rule(!(STEPPED && m->is_set), "no get after a set without a step");
    rate(m);
    for (size_t i = 0; i < n; i++, values--) {
        if (at[i] != Y) *out++ = m->v[at[i]];
        else for (int j = 0; j < 2; values -= j++) *out++ = m->w[j] * m->v[X] + m->v[WHOLE] + m->v[MODE];
    }
    rule(!values, "an array is read whole");
    return 0;
}
static int set(Model *m, const unsigned *at, size_t n, const double *in, size_t values) {
    rule(!m->has_ended, "no set after the end");
    m->is_set = m->is_running;
    for (size_t i = 0; i < n; i++, values--) {
        if (at[i] != W) m->v[at[i]] = *in++;
        else for (int j = 0; j < 2; values -= j++) m->w[j] = *in++;
    }
    rule(!values, "an array is set whole");
    return 0;
}
static void step(Model *m, double t, double h, int promises) {
    if (m->v[K] == 666) abort();
    rule(!m->has_ended, "no step after the end");
    rule(t == m->v[TIME] && h > 0, "a step begins where the last ended");
    rule(!ONE_STEP || !m->step || h == m->step, "one exact step size");
    m->step = h;
    if (promises) m->promised = t;
    if ((m->has_ended = t + h >= m->v[ENDS])) h = m->v[ENDS] - t;
    m->v[X] += (m->v[K] * m->v[U] - m->v[X]) * (1 - exp(-h / m->v[T]));
    m->v[TIME] = t + h;
    m->is_set = 0;
}
static int save(Model *m, void **state) { return !(*state = memcpy(malloc(sizeof *m), m, sizeof *m)); }
static int restore(Model *m, Model *state) {
    rule(state->v[TIME] >= m->promised, "no rollback after promising none");
    *m = *state;
    return 0;
}
static int is_due(Model *m) { return m->has_ended = m->v[TIME] >= m->v[ENDS] - 1e-12; }

#if FMI == 2
#define F(name) fmi2##name
typedef struct { int again, ends, nominals, values, has_next; double next; } Events;
void *fmi2Instantiate() { return make(); }
int fmi2GetReal(Model *m, const unsigned *at, size_t n, double *out) { return get(m, at, n, out, n); }
int fmi2SetReal(Model *m, const unsigned *at, size_t n, const double *in) { return set(m, at, n, in, n); }
int fmi2DoStep(Model *m, double t, double h, int promises) { return step(m, t, h, promises), 2 * m->has_ended; }
int fmi2GetBooleanStatus(Model *m, int kind, int *out) { *out = kind == 3 && m->has_ended; return 0; }
int fmi2GetRealStatus(Model *m, int kind, double *out) { *out = kind == 2 ? m->v[TIME] : NAN; return 0; }
int fmi2NewDiscreteStates(Model *m, Events *e) { *e = (Events){0, is_due(m), 0, 0, 1, m->v[ENDS]}; return 0; }
int fmi2GetDerivatives(Model *m, double *out) { *out = rate(m); return 0; }
int fmi2GetFMUstate(Model *m, void **state) { return save(m, state); }
int fmi2SetFMUstate(Model *m, Model *state) { return restore(m, state); }
int fmi2FreeFMUstate(Model *m, void **state) { free(*state); return 0; }
#else
#define F(name) fmi3##name
void *fmi3InstantiateCoSimulation() { return make(); }
void *fmi3InstantiateModelExchange() { return make(); }
int fmi3GetFloat64(Model *m, const unsigned *at, size_t n, double *out, size_t values) { return get(m, at, n, out, values); }
int fmi3SetFloat64(Model *m, const unsigned *at, size_t n, const double *in, size_t values) { return set(m, at, n, in, values); }
int fmi3SetUInt8(Model *m, const unsigned *at, size_t n, const unsigned char *in) { m->v[WHOLE] = *in; return 0; }
int fmi3GetUInt8(Model *m, const unsigned *at, size_t n, unsigned char *out) { *out = m->v[WHOLE]; return 0; }
int fmi3SetInt64(Model *m, const unsigned *at, size_t n, const long long *in) { m->v[MODE] = *in; return 0; }
int fmi3DoStep(Model *m, double t, double h, _Bool promises, _Bool *event, _Bool *ends, _Bool *early, double *last) {
    step(m, t, h, promises);
    *event = *early = 0, *ends = m->has_ended, *last = m->v[TIME];
    return 0;
}
int fmi3UpdateDiscreteStates(Model *m, _Bool *again, _Bool *ends, _Bool *a, _Bool *b, _Bool *has_next, double *next) {
    *again = *a = *b = 0, *ends = is_due(m), *has_next = 1, *next = m->v[ENDS];
    return 0;
}
int fmi3GetContinuousStateDerivatives(Model *m, double *out) { *out = rate(m); return 0; }
int fmi3GetFMUState(Model *m, void **state) { return save(m, state); }
int fmi3SetFMUState(Model *m, Model *state) { return restore(m, state); }
int fmi3FreeFMUState(Model *m, void **state) { free(*state); return 0; }
#endif
int F(ExitInitializationMode)(Model *m) { m->is_running = 1; return 0; }
int F(Terminate)(Model *m) { m->is_running = 0; return 0; }
void F(FreeInstance)(Model *m) { rule(!m->is_running, "terminate before freeing"), free(m); }
int F(SetTime)(Model *m, double t) { m->v[TIME] = t; return 0; }
int F(GetContinuousStates)(Model *m, double *out) { *out = m->v[X]; return 0; }
int F(SetContinuousStates)(Model *m, const double *in) { m->v[X] = *in; return 0; }
int F(GetNominalsOfContinuousStates)(Model *m, double *out) { *out = 1; return 0; }
