/* The public functions. Each checks its arguments, so that no call can harm the caller. */

#define CHECK_HANDLE(s) if (!is_live(s)) return STATUS(BAD_HANDLE)
#define REQUIRE(condition) if (!(condition)) return STATUS(BAD_ARGUMENT)

typedef char workspace_is_large_enough[sizeof(solver) + sizeof(vec) <= CONSTANT(WORKSPACE_BYTES) ? 1 : -1];

static bool is_live(const solver *s) { return s && (uintptr_t)s % sizeof(vec) == 0 && s->magic == MAGIC; }

static status finite_or_not(double value) { return isfinite(value) ? STATUS(OK) : STATUS(NOT_FINITE); }

static status store_parameter(solver *s, int index, const double *values, size_t count)
{
    bool finite = true;
    for (size_t k = 0; k < count; k++) finite &= isfinite(values[k]) != 0;
    for (size_t k = 0, source = 0; k < BLOCKS * LANES; k++, source += source + 1 < count)
        AT(s, k, p[index]) = values[source];
    s->parameter_finite[index] = finite;
    s->prepared = false;
    return finite ? STATUS(OK) : STATUS(NOT_FINITE);
}

static status copy_report(const solver *s, int row, double *values, size_t count, int expected)
{
    REQUIRE(values && count == (size_t)expected);
    if (!s->reported) return STATUS(NO_SOLUTION);
    for (int k = 0; k < expected; k++) values[k] = AT(s, k, report[row]);
    return STATUS(OK);
}

size_t API(workspace_bytes)(void) { return sizeof(solver) + sizeof(vec); }

solver *API(create)(void *workspace, size_t bytes)
{
    if (!workspace || bytes < API(workspace_bytes)()) return NULL;
    solver *s = (solver *)((char *)workspace + (sizeof(vec) - (uintptr_t)workspace % sizeof(vec)) % sizeof(vec));
    memset(s, 0, sizeof *s);
    for (int k = 0; k < BLOCKS * LANES; k++) {
        const int node = k < INTERVALS ? k : INTERVALS;
        AT(s, k, node) = k;
        AT(s, k, clock) = NODE_CLOCK(node);
        AT(s, k, length) = k < INTERVALS ? NODE_CLOCK(node + 1) - NODE_CLOCK(node) : 0;
    }
    if (!backend_create(s)) return NULL;
    s->magic = MAGIC;
    API(reset)(s);
    return s;
}

void API(destroy)(solver *s)
{
    if (!is_live(s)) return;
    backend_destroy(s);
    s->magic = 0;
}

status API(restore_defaults)(solver *s)
{
    CHECK_HANDLE(s);
    for (int i = 0; i < MODEL_STATES; i++) s->initial_given[i] = false;
    for (int i = 0; i < MODEL_PARAMETERS; i++)
        store_parameter(s, i, &DEFAULT_PARAMETERS[DEFAULT_PARAMETER_START[i]],
                        (size_t)(DEFAULT_PARAMETER_START[i + 1] - DEFAULT_PARAMETER_START[i]));
    for (int i = 0; i < MODEL_CONTROLS; i++) {
        s->previous[i] = DEFAULT_PREVIOUS[i];
        s->previous_known[i] = !isnan(DEFAULT_PREVIOUS[i]);
    }
    for (int i = 0; i < MODEL_LIMITS; i++) {
        s->lower[i] = DEFAULT_LOWER[i];
        s->upper[i] = DEFAULT_UPPER[i];
    }
    s->start_time = s->time_limit = 0;
    s->max_iterations = 0;
    s->trace = NULL;
    s->prepared = false;
    return STATUS(OK);
}

status API(reset)(solver *s)
{
    CHECK_HANDLE(s);
    s->warm = s->reported = s->planned = false;
    s->preparation = 0;
    clear_info(s);
    return API(restore_defaults)(s);
}

status API(set_initial_state)(solver *s, int state, double value)
{
    CHECK_HANDLE(s);
    REQUIRE(state >= 0 && state < MODEL_STATES);
    s->initial[state] = value;
    s->initial_given[state] = true;
    return finite_or_not(value);
}

status API(set_parameter)(solver *s, int parameter, double value)
{
    CHECK_HANDLE(s);
    REQUIRE(parameter >= 0 && parameter < MODEL_PARAMETERS);
    return store_parameter(s, parameter, &value, 1);
}

status API(set_parameter_profile)(solver *s, int parameter, const double *values, size_t count)
{
    CHECK_HANDLE(s);
    REQUIRE(parameter >= 0 && parameter < MODEL_PARAMETERS && values && count == INTERVALS + 1);
    return store_parameter(s, parameter, values, count);
}

status API(set_bounds)(solver *s, int limit, double lower, double upper)
{
    CHECK_HANDLE(s);
    REQUIRE(limit >= 0 && limit < MODEL_LIMITS);
    REQUIRE(lower <= upper && lower < HUGE_VAL && upper > -HUGE_VAL);
    REQUIRE(isfinite(DEFAULT_LOWER[limit]) || !isfinite(lower));
    REQUIRE(isfinite(DEFAULT_UPPER[limit]) || !isfinite(upper));
    REQUIRE(DEFAULT_LOWER[limit] < DEFAULT_UPPER[limit] || lower == upper);
    s->lower[limit] = lower;
    s->upper[limit] = upper;
    s->prepared = false;
    return STATUS(OK);
}

status API(set_previous_control)(solver *s, int control, double value)
{
    CHECK_HANDLE(s);
    REQUIRE(control >= 0 && control < MODEL_CONTROLS);
    s->prepared &= s->previous_known[control];
    s->previous[control] = value;
    s->previous_known[control] = true;
    return finite_or_not(value);
}

status API(set_start_time)(solver *s, double time)
{
    CHECK_HANDLE(s);
    s->start_time = time;
    s->prepared = false;
    return finite_or_not(time);
}

status API(set_budget)(solver *s, int max_iterations, double max_seconds)
{
    CHECK_HANDLE(s);
    REQUIRE(max_iterations >= 0 && max_seconds >= 0);
    s->max_iterations = max_iterations;
    s->time_limit = max_seconds;
    return STATUS(OK);
}

status API(set_trace)(solver *s, API(trace) *callback, void *context)
{
    CHECK_HANDLE(s);
    s->trace = callback;
    s->trace_context = context;
    return STATUS(OK);
}

status API(solve)(solver *s) { return is_live(s) ? run(s, COLD) : STATUS(BAD_HANDLE); }
status API(solve_warm)(solver *s) { return is_live(s) ? run(s, WARM) : STATUS(BAD_HANDLE); }
status API(feedback)(solver *s) { return is_live(s) ? run(s, FEEDBACK) : STATUS(BAD_HANDLE); }

status API(prepare)(solver *s)
{
    CHECK_HANDLE(s);
    const double began = seconds_now();
    const status outcome = prepare(s);
    s->preparation += seconds_now() - began;
    return outcome;
}

status API(shift)(solver *s)
{
    CHECK_HANDLE(s);
    const double began = seconds_now();
    shift(s);
    s->preparation += seconds_now() - began;
    return STATUS(OK);
}

status API(get_info)(const solver *s, API(info) *info)
{
    CHECK_HANDLE(s);
    REQUIRE(info);
    *info = s->info;
    return STATUS(OK);
}

status API(get_times)(const solver *s, double *values, size_t count)
{
    CHECK_HANDLE(s);
    return copy_report(s, N_REPORTED, values, count, INTERVALS + 1);
}

status API(get_state)(const solver *s, int state, double *values, size_t count)
{
    CHECK_HANDLE(s);
    REQUIRE(state >= 0 && state < MODEL_STATES);
    return copy_report(s, state, values, count, INTERVALS + 1);
}

status API(get_control)(const solver *s, int control, double *values, size_t count)
{
    CHECK_HANDLE(s);
    REQUIRE(control >= 0 && control < MODEL_CONTROLS);
    const status copied = copy_report(s, MODEL_STATES + MODEL_ALGEBRAICS + control, values, count, INTERVALS);
    for (int k = 0; k < INTERVALS && copied == STATUS(OK); k++) values[k] = within_bounds(s, control, values[k]);
    return copied;
}

status API(get_output)(const solver *s, int output, double *values, size_t count)
{
    CHECK_HANDLE(s);
    REQUIRE(output >= 0 && output < CONSTANT(OUTPUTS));
    const int row = MODEL_STATES + output + (output < MODEL_ALGEBRAICS ? 0 : MODEL_CONTROLS);
    return copy_report(s, row, values, count, INTERVALS + 1);
}

status API(get_initial_state)(const solver *s, double *values, size_t count)
{
    CHECK_HANDLE(s);
    REQUIRE(values && count == MODEL_STATES);
    if (!s->reported) return STATUS(NO_SOLUTION);
    memcpy(values, s->initial, sizeof s->initial);
    return STATUS(OK);
}

status API(get_next_controls)(const solver *s, double *values, size_t count)
{
    CHECK_HANDLE(s);
    REQUIRE(values && count == MODEL_CONTROLS);
    for (int i = 0; i < MODEL_CONTROLS; i++) {
        const double fallback = s->previous_known[i] ? s->previous[i] : NAN;
        values[i] = within_bounds(s, i, s->planned ? AT(s, 0, plan[i]) : fallback);
    }
    return STATUS(OK);
}

const char *API(status_text)(int code)
{
    const int known = (int)(sizeof STATUS_TEXTS / sizeof *STATUS_TEXTS);
    return code >= 0 && code < known && STATUS_TEXTS[code] ? STATUS_TEXTS[code] : "unknown status";
}
