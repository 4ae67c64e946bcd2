/* The frame of a small FMU for FMI 2. fmu_kit.py defines the model's parts before it. It is strict about the order of calls. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { OK, WARNING, DISCARD, ERROR };
enum { INSTANTIATED, INITIALIZING, RUNNING };
typedef void (*Logger)(void *, const char *, int, const char *, const char *, ...);
typedef struct { double v[COUNT], t, stop, tolerance, past[2][PAST]; int mode, stored, unread, exchange, logging; Logger log; } Model;
#define SAY(status, ...) m->log(NULL, "kit", status, "", __VA_ARGS__)
#define FAIL(...) return SAY(ERROR, __VA_ARGS__), ERROR

/* What was stored for `time`, and `before` until something is. */
static double recalled(Model *m, double time, double before) {
    int at = m->stored - 1;
    if (at < 1 || time <= 0) return before;
    while (at > 1 && m->past[0][at - 1] > time) at--;
    double *t = m->past[0] + at, *x = m->past[1] + at;
    return x[-1] + (x[0] - x[-1]) * (time - t[-1]) / (t[0] - t[-1]);
}

static int update(Model *m) { double t = m->t; OUTPUTS; return OK; }

void *fmi2Instantiate(char *name, int type, char *guid, char *resources, Logger *callbacks, int visible, int logging) {
    Model *m = calloc(1, sizeof *m);
    memcpy(m->v, STARTS, sizeof m->v);
    m->log = callbacks[0], m->exchange = !type, m->logging = logging, m->stop = INFINITY;
    resources += strlen("file://");
    LOADED;
    return m;
}
int fmi2SetupExperiment(Model *m, int has_tolerance, double tolerance, double start, int has_stop, double stop) {
    return m->t = start, m->tolerance = has_tolerance ? tolerance : 0, m->stop = has_stop ? stop : INFINITY, OK;
}
int fmi2EnterInitializationMode(Model *m) { return m->mode = INITIALIZING, OK; }
int fmi2ExitInitializationMode(Model *m) { m->mode = RUNNING, m->unread = 0; INITIALIZED; return OK; }
int fmi2GetReal(Model *m, unsigned *at, size_t n, double *values) {
    if (m->unread && !m->exchange && m->mode == RUNNING) FAIL("read after a write, with no step between");
    int status = update(m);
    while (n--) {
        if (m->mode != RUNNING && !strchr("oc", KINDS[at[n]])) FAIL("variable %d is read too early", at[n]);
        values[n] = m->v[at[n]];
    }
    return status;
}
int fmi2SetReal(Model *m, unsigned *at, size_t n, double *values) {
    while (n--) {
        if (KINDS[at[n]] == 'i' ? m->mode == INSTANTIATED : m->mode == RUNNING) FAIL("variable %d cannot be set now", at[n]);
        m->v[at[n]] = values[n];
    }
    return m->unread = 1, OK;
}
int fmi2GetInteger(Model *m, unsigned *at, size_t n, int *values) { while (n--) values[n] = m->v[at[n]]; return OK; }
int fmi2SetInteger(Model *m, unsigned *at, size_t n, int *values) { while (n--) m->v[at[n]] = values[n]; return OK; }
int fmi2DoStep(Model *m, double t, double h) {
    if (fabs(t - m->t) > 1e-9 * fmax(h, t) || t + h > m->stop * (1 + 1e-12)) FAIL("a step from %g is out of turn", t);
    STEP;
    return m->t = t + h, m->unread = 0, OK;
}

/* The states come first among the variables. */
int fmi2SetTime(Model *m, double t) { return m->t = t, OK; }
int fmi2SetContinuousStates(Model *m, double *x, size_t n) { return memcpy(m->v, x, n * sizeof *x), OK; }
int fmi2GetContinuousStates(Model *m, double *x, size_t n) { return memcpy(x, m->v, n * sizeof *x), OK; }
int fmi2GetNominalsOfContinuousStates(Model *m, double *x, size_t n) { while (n--) x[n] = 1; return OK; }
int fmi2GetDerivatives(Model *m, double *rates) { double t = m->t; RATES; return OK; }
int fmi2NewDiscreteStates(Model *m, int *info) { return memset(info, 0, 5 * sizeof *info), OK; }
int fmi2CompletedIntegratorStep(Model *m, int keep, int *event, int *stops) { COMPLETED; return *event = *stops = 0, OK; }

int fmi2GetFMUstate(Model *m, Model **state) { SAVING; return *(*state = malloc(sizeof *m)) = *m, OK; }
int fmi2SetFMUstate(Model *m, Model *state) { Logger log = m->log; *m = *state, m->log = log; RESTORED; return OK; }
int fmi2FreeFMUstate(Model *m, Model **state) { return free(*state), OK; }
int fmi2SerializedFMUstateSize(Model *m, Model *state, size_t *size) { return *size = sizeof *m, OK; }
int fmi2SerializeFMUstate(Model *m, Model *state, char *data) { return memcpy(data, state, sizeof *m), OK; }
int fmi2DeSerializeFMUstate(Model *m, char *data, size_t size, Model **state) { return memcpy(*state = malloc(size), data, size), OK; }
