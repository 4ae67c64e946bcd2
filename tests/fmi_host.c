/* A host in C for FMI 2 or 3 (-DFMI=), on Linux or Windows. It loads an FMU twice, and runs it twice each time.
 *
 *     host LIBRARY RESOURCES TOKEN START STEP STEPS OUTPUT,OUTPUT,... [REFERENCE=VALUE]...
 *
 * It prints the outputs after each step, and the FMU's log behind a #. */
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#ifdef _WIN32
#include <windows.h>
#define dlopen(path, flags) LoadLibraryA(path)
#define dlsym GetProcAddress
#define dlclose FreeLibrary
#else
#include <dlfcn.h>
#endif

#define CHECK(call) if ((call) > 1) { printf("# failed: %s\n", #call); return 3; }
#if FMI == 2
#include "fmi2FunctionTypes.h"
#define F(name) ((fmi2##name##TYPE *)dlsym(library, "fmi2" #name))
static void hear(void *environment, const char *name, fmi2Status status, const char *category, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    printf("# %d ", status), vprintf(format, arguments), puts("");
    va_end(arguments);
}
#else
#include "fmi3FunctionTypes.h"
#define F(name) ((fmi3##name##TYPE *)dlsym(library, "fmi3" #name))
static void hear(void *environment, fmi3Status status, const char *category, const char *text) { printf("# %d %s\n", status, text); }
#endif

static int run(void *library, void *fmu, int count, char **words) {
    double start = atof(words[4]), step = atof(words[5]), values[256];
    unsigned outputs[256], size = 0;
    for (char *at = words[7]; *at; at += *at == ',') outputs[size++] = strtoul(at, &at, 10);
#if FMI == 2
    CHECK(F(SetupExperiment)(fmu, 0, 0, start, 0, 0));
    CHECK(F(EnterInitializationMode)(fmu));
#else
    bool event, stops, early;
    double reached;
    CHECK(F(EnterInitializationMode)(fmu, 0, 0, start, 0, 0));
#endif
    for (int at = 8; at < count; at++) {
        unsigned reference = atoi(words[at]);
        double value = atof(strchr(words[at], '=') + 1);
#if FMI == 2
        CHECK(F(SetReal)(fmu, &reference, 1, &value));
#else
        CHECK(F(SetFloat64)(fmu, &reference, 1, &value, 1));
#endif
    }
    CHECK(F(ExitInitializationMode)(fmu));
    for (int done = 0; done < atoi(words[6]); done++) {
#if FMI == 2
        CHECK(F(DoStep)(fmu, start + done * step, step, 1));
        CHECK(F(GetReal)(fmu, outputs, size, values));
#else
        CHECK(F(DoStep)(fmu, start + done * step, step, 1, &event, &stops, &early, &reached));
        CHECK(F(GetFloat64)(fmu, outputs, size, values, size));
#endif
        for (unsigned at = 0; at < size; at++) printf("%.17g%c", values[at], at + 1 < size ? ' ' : '\n');
    }
    CHECK(F(Terminate)(fmu));
    return F(Reset)(fmu);
}

int main(int count, char **words) {
    for (int load = 0; load < 2; load++) {
        void *library = dlopen(words[1], RTLD_NOW);
        if (!library) return puts("# cannot be loaded"), 1;
#if FMI == 2
        fmi2CallbackFunctions callbacks = {hear, calloc, free};
        void *fmu = F(Instantiate)("guest", fmi2CoSimulation, words[3], words[2], &callbacks, 0, 1);
#else
        void *fmu = F(InstantiateCoSimulation)("guest", words[3], words[2], 0, 1, 0, 0, NULL, 0, NULL, hear, NULL);
#endif
        if (!fmu) return 2;
        int status = run(library, fmu, count, words);
        if (!status) status = run(library, fmu, count, words);
        F(FreeInstance)(fmu);
        dlclose(library);
        if (status) return status;
    }
    return 0;
}
