/* The faults that are switched on for a line, and when each one strikes. */
#include "../core.h"

#include <stdio.h>
#include <string.h>

static const struct {
    const char *name, *help;
    int64_t count, ms, size; /* defaults */
} kinds[FAULT_KINDS] = {
    [FAULT_ECHO] = {"echo", "the adapter echoes what it is sent", -1, 0, 0},
    [FAULT_LATE] = {"late", "a reply comes only after the next request, ms ahead of that one's", -1, 20, 0},
    [FAULT_DELAY] = {"delay", "a reply comes ms late", -1, 1000, 0},
    [FAULT_BEHIND] = {"behind", "the previous reply comes again before each reply", -1, 0, 0},
    [FAULT_NOISE_BEFORE] = {"noise_before", "bytes (hex, or random ones) before a reply", -1, 0, 0},
    [FAULT_NOISE_AFTER] = {"noise_after", "the same after a reply", -1, 0, 0},
    [FAULT_HEARTBEAT] = {"heartbeat", "the same every ms, between frames", -1, 100, 0},
    [FAULT_DROP] = {"drop", "a request is carried out, but its reply is lost", -1, 0, 0},
    [FAULT_GARBLE] = {"garble", "one random bit of a reply is flipped", -1, 0, 0},
    [FAULT_PIECES] = {"pieces", "a reply comes in size pieces, ms apart", -1, 50, 3},
    [FAULT_FOREIGN] = {"foreign", "another Modbus address's reply comes first", -1, 0, 0},
    [FAULT_BAD_CRC] = {"bad_crc", "a reply's checksum is wrong", -1, 0, 0},
    [FAULT_SHORT] = {"short", "a reply lacks its last size bytes", -1, 0, 3},
    [FAULT_EXCEPTION] = {"exception", "a Modbus request is refused with code", -1, 0, 0},
    [FAULT_MISSING_REGISTER] = {"missing_register", "a read that covers address gets exception 2", -1, 0, 0},
    [FAULT_OVERRIDE] = {"override", "the registers from address on read as hex", -1, 0, 0},
    [FAULT_ZERO_TOTAL] = {"zero_total", "running totals read 0, once", 1, 0, 0},
    [FAULT_NAN] = {"nan", "measured floats are NaN", -1, 0, 0},
    [FAULT_SILENT_AFTER_WRITE] = {"silent_after_write", "a write is carried out, then the meter is mute", 1,
                                  0, 0},
};

void fault_print_help(void)
{
    for (size_t i = 0; i < FAULT_KINDS; i++)
        printf("  %-19s %s\n", kinds[i].name, kinds[i].help);
}

static bool has_address(FaultKind kind)
{
    return kind == FAULT_MISSING_REGISTER || kind == FAULT_OVERRIDE;
}

static bool parse_fault(FaultKind kind, const cJSON *args, Fault *fault)
{
    *fault = (Fault){
        .kind = kind,
        .function = (int)arg_integer(args, "function", -1, 0, 255),
        .skip = arg_integer(args, "skip", 0, 0, INT32_MAX),
        .count = arg_integer(args, "count", kinds[kind].count, -1, INT32_MAX),
        .probability = sim_arg_number(args, "probability", 1),
        .ms = arg_integer(args, "ms", kinds[kind].ms, 1, 600000),
        .size = (size_t)arg_integer(args, "size", kinds[kind].size, 1, FRAME_MAX),
        .address = (uint16_t)arg_integer(args, "address", 0, 0, UINT16_MAX),
        .code = (uint8_t)arg_integer(args, "code", kind == FAULT_MISSING_REGISTER ? 2 : 4, 1, UINT8_MAX),
        .acknowledge = sim_arg_flag(args, "acknowledge", false)};
    if (has_address(kind) && fault->count && !has_arg(args, "address"))
        fail("the fault %s needs the wire \"address\" of a register", kinds[kind].name);
    parse_hex(sim_arg_text(args, "hex", ""), fault->bytes, sizeof fault->bytes, &fault->length);
    return !failure();
}

/* Drops the faults that are spent, and those that `fault` replaces or switches off. */
static void make_way(Line *line, const Fault *fault)
{
    size_t kept = 0;
    for (size_t i = 0; i < line->fault_count; i++) {
        const Fault *old = &line->faults[i];
        bool same =
            old->meter == fault->meter && old->function == fault->function && old->address == fault->address;
        if (old->count && !(old->kind == fault->kind && (same || !fault->count)))
            line->faults[kept++] = *old;
    }
    line->fault_count = kept;
}

bool fault_set(Line *line, const SimMeter *meter, const cJSON *args)
{
    const char *name = sim_arg_text(args, "name", "");
    size_t kind = 0;
    while (kind < FAULT_KINDS && strcmp(kinds[kind].name, name) != 0)
        kind++;
    if (kind == FAULT_KINDS)
        return fail("there is no fault \"%s\": --help lists them", name);
    if (line->settings.kind == LINE_MODBUS_TCP && (kind == FAULT_GARBLE || kind == FAULT_BAD_CRC))
        return fail("Modbus TCP has no checksum, so %s does not apply: use drop or short", name);

    Fault fault;
    if (!parse_fault((FaultKind)kind, args, &fault))
        return false;
    fault.meter = kind == FAULT_ECHO || kind == FAULT_HEARTBEAT ? NULL : meter;
    make_way(line, &fault);
    if (line->fault_count == MAX_FAULTS)
        return fail("a line takes %d faults at most", MAX_FAULTS);
    line->faults = grow(line->faults, line->fault_count, sizeof(Fault));
    line->faults[line->fault_count++] = fault;
    if (kind == FAULT_HEARTBEAT)
        line->due_ns = line->heartbeat_ns = monotonic_ns();
    return true;
}

static bool applies(const Fault *fault, const SimMeter *meter)
{
    return fault->count && (!fault->meter || fault->meter == meter) &&
           (fault->function < 0 || (meter && fault->function == meter->function));
}

bool fault_strikes(Line *line, Fault *fault, const SimMeter *meter)
{
    if (!applies(fault, meter))
        return false;
    if (fault->skip) {
        fault->skip--;
        return false;
    }
    if (fault->probability < 1 && random_fraction(&line->random) >= fault->probability)
        return false;
    if (fault->count > 0)
        fault->count--;
    line->strikes++;
    return true;
}

const Fault *fault_take(Line *line, FaultKind kind, const SimMeter *meter)
{
    for (size_t i = 0; i < line->fault_count; i++)
        if (line->faults[i].kind == kind && fault_strikes(line, &line->faults[i], meter))
            return &line->faults[i];
    return NULL;
}

const Fault *fault_find(const Line *line, FaultKind kind, const SimMeter *meter)
{
    for (size_t i = 0; i < line->fault_count; i++)
        if (line->faults[i].kind == kind && applies(&line->faults[i], meter))
            return &line->faults[i];
    return NULL;
}

bool sim_fault_nan(const SimMeter *meter)
{
    return fault_find(meter->line, FAULT_NAN, meter) != NULL;
}

bool sim_take_zero_total(SimMeter *meter)
{
    return fault_take(meter->line, FAULT_ZERO_TOTAL, meter) != NULL;
}
