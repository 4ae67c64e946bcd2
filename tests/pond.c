/* A test FMU for FMI 2 or 3 (-DFMI=). A pond that counts in days: dV/dt = Q - V / lag, solved exactly, with a
 * constant concentration passing through. It can discard long steps, fail and crash. */
#include <math.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

enum { FLOW_IN, NH4_IN, FLOW_OUT, LOAD_OUT, VOLUME, LAG, LONGEST, TROUBLE_AT, TROUBLE, DISCARDS_FROM, TIME, COUNT };
enum { OK, WARNING, DISCARD, ERROR };
typedef struct { double v[COUNT]; } Pond;
static void (*say2)(void *, const char *, int, const char *, const char *, ...);
static void (*say3)(void *, int, const char *, const char *);

static Pond *make(void) {
    Pond *p = calloc(1, sizeof *p);
    p->v[LAG] = 0.25, p->v[LONGEST] = p->v[TROUBLE_AT] = 1e9;
    return p;
}

static int advance(Pond *p, double time, double h) {
    double *v = p->v;
    if (fabs(time - v[TIME]) > 1e-9) return ERROR;
    if (time >= v[TROUBLE_AT]) {
        if (v[TROUBLE] == 1) abort();
        if (FMI == 2) say2(NULL, "pond", ERROR, "", "the pond froze");
        else say3(NULL, ERROR, "", "the pond froze");
        return ERROR;
    }
    if (time >= v[DISCARDS_FROM] && h > v[LONGEST]) {
        if (FMI == 2) v[VOLUME] = -1e6; /* FMI 2 leaves the state undefined. */
        return DISCARD;
    }
    double before = v[VOLUME], full = v[FLOW_IN] * 86400 * v[LAG];
    v[VOLUME] = full + (before - full) * exp(-h / v[LAG]);
    v[FLOW_OUT] = (v[FLOW_IN] - (v[VOLUME] - before) / h / 86400) * 1000;
    v[LOAD_OUT] = v[FLOW_OUT] / 1000 * v[NH4_IN];
    v[TIME] = time + h;
    return OK;
}

#define JOIN(a, b, c) a##b##c
#define NAMED(version, name) JOIN(fmi, version, name)
#define F(name) NAMED(FMI, name)
#if FMI == 2
#define REAL(verb) JOIN(fmi2, verb, Real)
#define STATE(verb) JOIN(fmi2, verb, FMUstate)
void *fmi2Instantiate(char *n, int k, char *g, char *r, void **callbacks) { return say2 = callbacks[0], make(); }
int fmi2DoStep(Pond *p, double time, double h) { return advance(p, time, h); }
int fmi2GetBooleanStatus(Pond *p, int kind, int *value) { return *value = 0, OK; }
#else
#define REAL(verb) JOIN(fmi3, verb, Float64)
#define STATE(verb) JOIN(fmi3, verb, FMUState)
void *fmi3InstantiateCoSimulation(char *n, char *t, char *r, bool v, bool l, bool e, bool early, void *required,
                                  size_t count, void *environment, void *log) { return say3 = log, make(); }
int fmi3DoStep(Pond *p, double time, double h) { return advance(p, time, h); }
#endif

int REAL(Get)(Pond *p, unsigned *at, size_t n, double *values) { while (n--) values[n] = p->v[at[n]]; return OK; }
int REAL(Set)(Pond *p, unsigned *at, size_t n, double *values) { while (n--) p->v[at[n]] = values[n]; return OK; }
int STATE(Get)(Pond *p, Pond **state) { return *(*state = make()) = *p, OK; }
int STATE(Set)(Pond *p, Pond *state) { return *p = *state, OK; }
int STATE(Free)(Pond *p, Pond **state) { return free(*state), OK; }
