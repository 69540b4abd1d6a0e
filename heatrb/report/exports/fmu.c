/* dx/dt = A x + B u and y = C x + D u, as a co-simulation of FMI 2.0.
 *
 * A has blocks of one row, and of two for a complex pair. So a step of any length is exact for
 * inputs that are held over it. The constants stand above.
 */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT __attribute__((visibility("default")))
#endif

enum { OK = 0, DISCARD = 2, ERROR = 3 };
typedef struct { double x[STATES + 1], u[INPUTS + 1]; } Model;
typedef unsigned int Reference;

static double dot(const double *row, const double *vector, int size) {
    double sum = 0;
    for (int k = 0; k < size; k++) sum += row[k] * vector[k];
    return sum;
}

EXPORT const char *fmi2GetTypesPlatform(void) { return "default"; }
EXPORT const char *fmi2GetVersion(void) { return "2.0"; }

EXPORT int fmi2Reset(Model *m) {
    memset(m->x, 0, sizeof m->x);
    memcpy(m->u, START, sizeof m->u);
    return OK;
}

EXPORT void *fmi2Instantiate(const char *name, int type, const char *guid, const char *resources,
                             const void *callbacks, int visible, int logging) {
    Model *m = type == 1 && guid && !strcmp(guid, GUID) ? malloc(sizeof(Model)) : NULL;
    if (m) fmi2Reset(m);
    return m;
}

EXPORT void fmi2FreeInstance(Model *m) { free(m); }

EXPORT int fmi2SetReal(Model *m, const Reference *which, size_t count, const double *values) {
    for (size_t k = 0; k < count; k++) {
        if (which[k] >= INPUTS) return ERROR;
        m->u[which[k]] = values[k];
    }
    return OK;
}

EXPORT int fmi2GetReal(Model *m, const Reference *which, size_t count, double *values) {
    for (size_t k = 0; k < count; k++) {
        if (which[k] >= INPUTS + OUTPUTS) return ERROR;
        int row = (int)which[k] - INPUTS;
        values[k] = row < 0 ? m->u[which[k]]
                            : dot(C + row * STATES, m->x, STATES) + dot(D + row * INPUTS, m->u, INPUTS);
    }
    return OK;
}

EXPORT int fmi2DoStep(Model *m, double time, double step, int is_final) {
    if (!(step >= 0)) return ERROR;
    for (int k = 0; k < STATES; k++) {
        double a = A[k * STATES + k], w = k + 1 < STATES ? A[(k + 1) * STATES + k] : 0;
        double p = dot(B + k * INPUTS, m->u, INPUTS), q = w ? dot(B + (k + 1) * INPUTS, m->u, INPUTS) : 0;
        /* The state decays, and turns, about its steady value. */
        double first = -(a * p + w * q) / (a * a + w * w), second = -(a * q - w * p) / (a * a + w * w);
        double re = m->x[k] - first, im = w ? m->x[k + 1] - second : 0, decay = exp(a * step);
        m->x[k] = first + decay * (re * cos(w * step) - im * sin(w * step));
        if (w) m->x[++k] = second + decay * (re * sin(w * step) + im * cos(w * step));
    }
    return OK;
}

/* The standard asks for all of these, whether or not a model has a use for them. */
#define ALWAYS(status, name, ...) EXPORT int fmi2##name(Model *m, ##__VA_ARGS__) { return status; }
#define NONE(name) EXPORT int fmi2##name(Model *m, const Reference *which, size_t count, void *values) { return count ? ERROR : OK; }
ALWAYS(OK, SetDebugLogging, int on, size_t count, const char **categories)
ALWAYS(OK, SetupExperiment, int has_tolerance, double tolerance, double start, int has_end, double end)
ALWAYS(OK, EnterInitializationMode)
ALWAYS(OK, ExitInitializationMode)
ALWAYS(OK, Terminate)
NONE(GetInteger) NONE(GetBoolean) NONE(GetString) NONE(SetInteger) NONE(SetBoolean) NONE(SetString)
ALWAYS(ERROR, GetFMUstate, void **state)
ALWAYS(ERROR, SetFMUstate, void *state)
ALWAYS(ERROR, FreeFMUstate, void **state)
ALWAYS(ERROR, SerializedFMUstateSize, void *state, size_t *size)
ALWAYS(ERROR, SerializeFMUstate, void *state, char *bytes, size_t size)
ALWAYS(ERROR, DeSerializeFMUstate, const char *bytes, size_t size, void **state)
ALWAYS(ERROR, GetDirectionalDerivative, const Reference *unknown, size_t unknowns,
       const Reference *known, size_t knowns, const double *along, double *slopes)
ALWAYS(ERROR, SetRealInputDerivatives, const Reference *which, size_t count, const int *orders, const double *values)
ALWAYS(ERROR, GetRealOutputDerivatives, const Reference *which, size_t count, const int *orders, double *values)
ALWAYS(ERROR, CancelStep)
ALWAYS(DISCARD, GetStatus, int kind, int *value)
ALWAYS(DISCARD, GetRealStatus, int kind, double *value)
ALWAYS(DISCARD, GetIntegerStatus, int kind, int *value)
ALWAYS(DISCARD, GetBooleanStatus, int kind, int *value)
ALWAYS(DISCARD, GetStringStatus, int kind, const char **value)
