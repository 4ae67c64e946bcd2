/* The functions of FMI 3. All must exist, though only those for Co-Simulation work. */
#include "link.h"

typedef void (*Logger)(void *environment, int status, const char *category, const char *text);

static void tell_host(Link *link, int status, const char *category, const char *text) {
    ((Logger)link->logger)(link->environment, status, category, text);
}

EXPORT Link *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible,
                                         bool logging, bool event_mode, bool early_return, const uint32_t *required,
                                         size_t count, void *environment, Logger logger) {
    Link host = {.log = tell_host, .logging = logging, .logger = logger, .environment = environment};
    if (event_mode) return refuse(&host, "Event Mode"), NULL;
    return open_link(host, name, token, resources);
}

EXPORT int fmi3EnterInitializationMode(Link *link, bool has_tolerance, double tolerance, double start, bool has_stop,
                                       double stop) {
    int status = ask(link, "set_up", start, has_stop ? stop : __builtin_inf());
    return status == OK ? ask(link, "enter", 0, 0) : status;
}

EXPORT int fmi3DoStep(Link *link, double time, double step, bool keep, bool *event, bool *stops, bool *early,
                      double *reached) {
    int status = ask(link, "step", time, step);
    *event = *stops = *early = false;
    *reached = status == OK ? time + step : time;
    return status;
}

EXPORT int fmi3GetFloat64(Link *link, const uint32_t *references, size_t count, double *values, size_t size) {
    return size == count ? get_reals(link, references, count, values) : refuse(link, "An array");
}

EXPORT int fmi3SetFloat64(Link *link, const uint32_t *references, size_t count, const double *values, size_t size) {
    return size == count ? set_reals(link, references, count, values) : refuse(link, "An array");
}

EXPORT int fmi3SerializeFMUState(Link *link, Bytes *state, char *data, size_t size) {
    return serialize_state(link, state, data, size);
}

EXPORT int fmi3DeserializeFMUState(Link *link, const char *data, size_t size, Bytes **state) {
    return deserialize_state(link, data, size, state);
}

EXPORT const char *fmi3GetVersion(void) { return "3.0"; }
EXPORT Link *fmi3InstantiateModelExchange(void) { return NULL; }
EXPORT Link *fmi3InstantiateScheduledExecution(void) { return NULL; }
EXPORT void fmi3FreeInstance(Link *link) { close_link(link); }
EXPORT int fmi3SetDebugLogging(Link *link, bool logging) { return link ? link->logging = logging, OK : ERROR; }
EXPORT int fmi3ExitInitializationMode(Link *link) { return ask(link, "begin", 0, 0); }
EXPORT int fmi3Terminate(Link *link) { return ask(link, "terminate", 0, 0); }
EXPORT int fmi3Reset(Link *link) { return ask(link, "reset", 0, 0); }
EXPORT int fmi3GetFMUState(Link *link, Bytes **state) { return get_state(link, state); }
EXPORT int fmi3SetFMUState(Link *link, Bytes *state) { return set_state(link, state); }
EXPORT int fmi3FreeFMUState(Link *link, Bytes **state) { return free_state(state); }
EXPORT int fmi3SerializedFMUStateSize(Link *link, Bytes *state, size_t *size) { return state ? *size = state->size, OK : ERROR; }

NO_VARIABLES(fmi3GetFloat32) NO_VARIABLES(fmi3GetInt8) NO_VARIABLES(fmi3GetUInt8) NO_VARIABLES(fmi3GetInt16)
NO_VARIABLES(fmi3GetUInt16) NO_VARIABLES(fmi3GetInt32) NO_VARIABLES(fmi3GetUInt32) NO_VARIABLES(fmi3GetInt64)
NO_VARIABLES(fmi3GetUInt64) NO_VARIABLES(fmi3GetBoolean) NO_VARIABLES(fmi3GetString) NO_VARIABLES(fmi3GetBinary)
NO_VARIABLES(fmi3GetClock) NO_VARIABLES(fmi3SetFloat32) NO_VARIABLES(fmi3SetInt8) NO_VARIABLES(fmi3SetUInt8)
NO_VARIABLES(fmi3SetInt16) NO_VARIABLES(fmi3SetUInt16) NO_VARIABLES(fmi3SetInt32) NO_VARIABLES(fmi3SetUInt32)
NO_VARIABLES(fmi3SetInt64) NO_VARIABLES(fmi3SetUInt64) NO_VARIABLES(fmi3SetBoolean) NO_VARIABLES(fmi3SetString)
NO_VARIABLES(fmi3SetBinary) NO_VARIABLES(fmi3SetClock)
UNSUPPORTED(fmi3EnterEventMode) UNSUPPORTED(fmi3GetNumberOfVariableDependencies)
UNSUPPORTED(fmi3GetVariableDependencies) UNSUPPORTED(fmi3GetDirectionalDerivative)
UNSUPPORTED(fmi3GetAdjointDerivative) UNSUPPORTED(fmi3EnterConfigurationMode) UNSUPPORTED(fmi3ExitConfigurationMode)
UNSUPPORTED(fmi3GetIntervalDecimal) UNSUPPORTED(fmi3GetIntervalFraction) UNSUPPORTED(fmi3GetShiftDecimal)
UNSUPPORTED(fmi3GetShiftFraction) UNSUPPORTED(fmi3SetIntervalDecimal) UNSUPPORTED(fmi3SetIntervalFraction)
UNSUPPORTED(fmi3SetShiftDecimal) UNSUPPORTED(fmi3SetShiftFraction) UNSUPPORTED(fmi3EvaluateDiscreteStates)
UNSUPPORTED(fmi3UpdateDiscreteStates) UNSUPPORTED(fmi3EnterContinuousTimeMode)
UNSUPPORTED(fmi3CompletedIntegratorStep) UNSUPPORTED(fmi3SetTime) UNSUPPORTED(fmi3SetContinuousStates)
UNSUPPORTED(fmi3GetContinuousStateDerivatives) UNSUPPORTED(fmi3GetEventIndicators)
UNSUPPORTED(fmi3GetContinuousStates) UNSUPPORTED(fmi3GetNominalsOfContinuousStates)
UNSUPPORTED(fmi3GetNumberOfEventIndicators) UNSUPPORTED(fmi3GetNumberOfContinuousStates)
UNSUPPORTED(fmi3EnterStepMode) UNSUPPORTED(fmi3GetOutputDerivatives) UNSUPPORTED(fmi3ActivateModelPartition)
